"""Raises the limit on open files. A large fleet needs more than the usual 1,024."""

import resource

from covey.common.errors import RunError

_SPARE_FILES = 128  # For logs, libraries and everything else that is not a peer.
_ENOUGH_FOR_ANY_FLEET = 16384


def allow_open_files(count: int) -> None:
    """Make room for this many, before libzmq runs out: it would abort the process."""
    needed = count + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= 2 * needed:
        return
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise RunError(
            f"this fleet needs more than the {hard} open files that the system allows; raise the "
            f"hard limit (`ulimit -Hn`, or LimitNOFILE= under systemd) to {_ENOUGH_FOR_ANY_FLEET}"
        )
    # With room to spare, since one process may talk to several fleets.
    wanted = 4 * needed if hard == resource.RLIM_INFINITY else min(4 * needed, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
