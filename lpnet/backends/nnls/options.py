"""Which of `solve`'s options a problem with a single backend can honour."""

from collections.abc import Sequence

from lpnet.core.settings import Settings


def chosen_method(
    problem: str, settings: Settings, warm_start: object, backend: str, methods: Sequence[str]
) -> str:
    """The method that is asked for, by default the first, or an error that names the option."""
    for option, value, reason in (
        ("reg", settings.reg, "its objective has no entropy term"),
        ("big_m", settings.big_m, "it needs no bound on the total"),
        ("warm_start", warm_start, "it always starts afresh"),
    ):
        if value is not None:
            raise ValueError(f"{problem} does not take {option}: {reason}")
    if settings.backend not in ("auto", backend):
        raise ValueError(
            f"{problem} has no backend {settings.backend!r}; choose from 'auto', {backend!r}"
        )
    if settings.method not in (None, *methods):
        listed = ", ".join(map(repr, methods))
        raise ValueError(f"{problem} has no method {settings.method!r}; choose from {listed}")
    return settings.method or methods[0]
