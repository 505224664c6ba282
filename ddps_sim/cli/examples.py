"""The scenarios that come with the package."""

from pathlib import Path

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose


def examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "scenarios"  # in a wheel; a checkout has them beside the package
    folder = folder if folder.is_dir() else package.parent / "scenarios"
    return {
        path.stem: path
        for path in sorted(folder.rglob("*.toml"), key=lambda p: p.parent.name + p.name)
    }


def example_meant_by(word: str) -> str | None:
    """The example whose name is this word or begins with it, if the word names no file."""
    name = word.removesuffix(".toml")
    if Path(word).exists() or Path(f"{name}.toml").is_file():
        return None
    fitting = [each for each in examples() if each == name or each.startswith(f"{name}_")]
    return name if name in fitting else fitting[0] if len(fitting) == 1 else None


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy the scenario, and the plugin or data that shares its name."""
    known = examples()
    scenario = known[choose(example_meant_by(name) or name.removesuffix(".toml"), known, "example")]
    sources = sorted(scenario.parent.glob(f"{scenario.stem}.*"), key=lambda path: path != scenario)
    targets = [folder / source.name for source in sources]
    for target in targets:
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} is there already", "Move it, or work in another folder.")
    for source, target in zip(sources, targets, strict=True):
        with target.open("xb") as file:
            file.write(source.read_bytes())
    return targets
