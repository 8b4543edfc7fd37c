"""An operator's side of a running fleet: finding it, instructing it and watching it."""
