from contextlib import contextmanager

from playwright.sync_api import expect

expect.set_options(timeout=60_000)


@contextmanager
def watched(page, daemon):
    """Gives the live page's address. Meanwhile the page must raise no error and ask no other host for anything."""
    faults, home = [], f"http://{daemon.http}/"
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "net::ERR_FAILED" in message.text or faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(home) or faults.append(request.url))
    yield home
    assert faults == []
