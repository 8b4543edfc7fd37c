from tests.covey.browser import visit  # noqa: F401
