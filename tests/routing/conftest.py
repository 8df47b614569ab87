from tests.engine.planar.conftest import plane  # noqa: F401
