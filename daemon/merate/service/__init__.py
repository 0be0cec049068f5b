"""The asyncio daemon: it joins the drivers, the pure core, the store and the outputs."""
