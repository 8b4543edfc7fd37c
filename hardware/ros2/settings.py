"""Turns ROS's environment variables into a configuration of Cyclone DDS."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from covey.common.errors import InputError

_DOMAIN_MAX = 232
_RANGES = ("SUBNET", "LOCALHOST", "OFF", "SYSTEM_DEFAULT")
_LOOPBACK = "127.0.0.1"
_PARTICIPANTS_MAX = 100  # On one computer. Each agent has two, and each ROS process one.
# Fast DDS, whose vendor id this is, describes some types in a way that Cyclone refuses.
_COMPATIBILITY = (
    "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
)


class Settings(NamedTuple):
    domain: int
    configuration: str
    description: str
    """Words for error messages, such as "domain 0 on this computer"."""
    hindrance: str = ""
    """Why nodes that share this environment cannot be found."""
    needs_network: bool = False
    """Whether Cyclone will choose an interface. It does so once, and makes do with loopback."""


def settings_from(environment: Mapping[str, str], is_rehearsal: bool = False) -> Settings:
    """A rehearsal stays on loopback, whatever the environment says."""
    domain = environment.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (domain.isdecimal() and int(domain) <= _DOMAIN_MAX):
        raise InputError(f"ROS_DOMAIN_ID is {domain!r}; set it to a number from 0 to {_DOMAIN_MAX}")
    if is_rehearsal:
        environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    reach = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").strip() or "SUBNET"
    if reach not in _RANGES:
        choices = ", ".join(_RANGES)
        raise InputError(f"ROS_AUTOMATIC_DISCOVERY_RANGE is {reach!r}; use one of {choices}")
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        reach = "LOCALHOST"
    peers = [peer.strip() for peer in environment.get("ROS_STATIC_PEERS", "").split(";")]
    own = environment.get("CYCLONEDDS_URI", "").strip()
    parts = _COMPATIBILITY + _discovery(reach, list(filter(None, peers)), own)
    configuration = f'<CycloneDDS><Domain id="any">{parts}</Domain></CycloneDDS>'
    where = (
        " on this computer" if reach == "LOCALHOST" else ", with discovery off" * (reach == "OFF")
    )
    # Cyclone reads the list in order, so the user's own settings win.
    return Settings(
        int(domain),
        ",".join(filter(None, [configuration, own])),
        f"domain {domain}{where}",
        _hindrance(environment),
        (reach in ("SUBNET", "SYSTEM_DEFAULT") or any(peers)) and not _names_an_interface(own),
    )


def _hindrance(environment: Mapping[str, str]) -> str:
    layer = environment.get("RMW_IMPLEMENTATION", "").strip()
    if layer and not re.search("dds|rtps|connext", layer):
        return (
            f"RMW_IMPLEMENTATION is {layer!r}, and covey speaks only DDS; run the robot with "
            "rmw_fastrtps_cpp or rmw_cyclonedds_cpp, or bridge its topics"
        )
    if environment.get("ROS_DISCOVERY_SERVER", "").strip(" ;"):
        return (
            "ROS_DISCOVERY_SERVER is set, and covey cannot use Fast DDS's discovery server; unset "
            "it on the robot too, and name the robot in ROS_STATIC_PEERS if multicast is blocked"
        )
    return ""


def _discovery(reach: str, peers: list[str], own: str) -> str:
    general = ""
    if reach == "SYSTEM_DEFAULT" or (reach == "SUBNET" and not peers):
        return general
    if reach != "SUBNET":
        general = "<AllowMulticast>false</AllowMulticast>"
        if not peers and not _names_an_interface(own):
            general += f'<Interfaces><NetworkInterface address="{_LOOPBACK}"/></Interfaces>'
        peers = [] if reach == "OFF" else [_LOOPBACK, *peers]
    listed = "".join(f"<Peer Address={quoteattr(peer)}/>" for peer in peers)
    return (
        f"<General>{general}</General><Discovery>"
        f"<ParticipantIndex>{'none' if reach == 'OFF' else 'auto'}</ParticipantIndex>"
        f"<MaxAutoParticipantIndex>{_PARTICIPANTS_MAX}</MaxAutoParticipantIndex>"
        f"<Peers>{listed}</Peers></Discovery>"
    )


def _names_an_interface(uri: str) -> bool:
    """Cyclone refuses an interface that is chosen twice."""
    texts = [uri]
    for part in uri.split(","):
        with contextlib.suppress(OSError, ValueError):
            texts.append(Path(part.strip().removeprefix("file://")).read_text(errors="replace"))
    return any("networkinterface" in text.lower() for text in texts)
