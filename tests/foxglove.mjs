// Reads MCAP files through their indexes, with Foxglove's own reader, and prints them as JSON.
// A message that breaks its schema ends this with an error. Foxglove's schemas are taken from
// their official package, and not from the file.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const require = createRequire(new URL("../.foxglove/", import.meta.url));
const { McapIndexedReader } = require("@mcap/core");
const official = require("@foxglove/schemas/jsonschema");
const { decompress } = require("fzstd");
const ajv = new (require("ajv"))({ strict: false });

const parsed = (bytes) => JSON.parse(Buffer.from(bytes).toString());

async function read(path) {
  const bytes = readFileSync(path);
  const reader = await McapIndexedReader.Initialize({
    readable: {
      size: async () => BigInt(bytes.length),
      read: async (offset, size) => bytes.subarray(Number(offset), Number(offset + size)),
    },
    decompressHandlers: { zstd: (data, size) => decompress(data, new Uint8Array(Number(size))) },
  });
  const schemas = {};
  const topics = {};
  for (const channel of reader.channelsById.values()) {
    const { name, data } = reader.schemasById.get(channel.schemaId);
    const [owner, kind] = name.split(".");
    const theirs = owner === "foxglove" ? official[kind] : undefined;
    schemas[name] = { own: parsed(data), official: theirs };
    const check = ajv.compile(owner === "foxglove" ? theirs : schemas[name].own);
    const messages = [];
    for await (const message of reader.readMessages({ topics: [channel.topic] })) {
      const value = parsed(message.data);
      if (!check(value)) throw new Error(`${channel.topic}: ${ajv.errorsText(check.errors)}`);
      messages.push([Number(message.logTime) / 1e9, value]);
    }
    const counted = reader.statistics.channelMessageCounts.get(channel.id) ?? 0n;
    if (Number(counted) !== messages.length) throw new Error(`${channel.topic}: is miscounted`);
    topics[channel.topic] = { schema: name, messages };
  }
  const { messageStartTime, messageEndTime } = reader.statistics;
  return { schemas, topics, span: [messageStartTime, messageEndTime].map((t) => Number(t) / 1e9) };
}

console.log(JSON.stringify(await Promise.all(process.argv.slice(2).map(read))));
