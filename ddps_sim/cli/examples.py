"""The scenarios that come with the package."""

from pathlib import Path

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose


def examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "scenarios"  # in a wheel; a checkout has them beside the package
    if not folder.is_dir():
        folder = package.parent / "scenarios"
    paths = sorted(folder.rglob("*.toml"), key=lambda path: path.parent.name + path.name)
    return {path.stem: path for path in paths}


def example_meant_by(word: str) -> str | None:
    """The example whose name is this word or begins with it, if the word names no file."""
    name = word.removesuffix(".toml")
    if Path(word).exists() or Path(f"{name}.toml").is_file():
        return None
    known = examples()
    if name in known:
        return name
    fitting = [each for each in known if each.startswith(f"{name}_")]
    return fitting[0] if len(fitting) == 1 else None


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy the scenario, and the plugin or data that shares its name."""
    known = examples()
    meant = example_meant_by(name) or name.removesuffix(".toml")
    scenario = known[choose(meant, known, "example")]
    companions = [path for path in scenario.parent.glob(f"{scenario.stem}.*") if path != scenario]
    sources = [scenario, *companions]
    targets = [folder / source.name for source in sources]
    for target in targets:
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} is there already", "Move it, or work in another folder.")
    for source, target in zip(sources, targets, strict=True):
        with target.open("xb") as file:
            file.write(source.read_bytes())
    return targets
