"""A Gymnasium spec that can be written as JSON, so that other tools can rebuild an environment."""

from gymnasium.envs.registration import EnvSpec

from fairgym.core.settings import plain


class PlainSpec:
    """Turns the arrays and paths among the keywords into lists and text."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is not None:
            spec.kwargs = plain(spec.kwargs)
