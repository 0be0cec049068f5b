"""Trying again for ever, without spinning."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from merate_drivers.contract import Emit
from merate_drivers.events import Disconnected
from merate_drivers.transports.port import PORT_ERRORS, explain

FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 8.0


async def keep_connected(port: str, session: Callable[[], Awaitable[None]], emit: Emit) -> None:
    """Run `session` again whenever it ends. It opens the port, emits Connected, and closes it again."""
    wait_s = FIRST_WAIT_S
    while True:
        began_s = time.monotonic()
        try:
            await session()
        except PORT_ERRORS as error:
            emit(Disconnected(explain(port, error)))
        # A port that opens and fails at once must not be retried at the fastest rate.
        if time.monotonic() - began_s > LONGEST_WAIT_S:
            wait_s = FIRST_WAIT_S
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, LONGEST_WAIT_S)
