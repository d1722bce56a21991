"""Write a figure as a still picture or as a GIF. Neither is ever left half-written.

For a GIF the fixed parts are drawn once, and each frame redraws only the artists that move, so
its cost does not grow with the map. All frames share one palette, which keeps colours from
flickering and lets the file store only what changed.
"""

from collections.abc import Iterable, Sequence

from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from planner.checks import InputError
from planner.formats.files import PathLike, atomic_write, check_writable
from planner.planning.scenario import Scenario
from planner.plotting import PICTURE_SUFFIXES, STILL_SUFFIXES


def check_picture(scenario: Scenario, path: PathLike | None) -> str:
    """The suffix of `path`, in lower case, if such a picture of `scenario` can be written there."""
    suffix = "" if path is None else check_writable(path, PICTURE_SUFFIXES).suffix.lower()
    if suffix == ".gif" and scenario.robot.dimension == 3:
        raise InputError(
            f"{path}: a GIF shows only planar scenarios; in 3-D, name an .html file to play the "
            f"motion, or one of {', '.join(STILL_SUFFIXES)}"
        )
    return suffix


def save_figure(figure: Figure, path: PathLike, *, dpi: float = 150) -> None:
    """Write PNG, SVG or PDF, by the suffix of `path`."""
    with atomic_write(check_writable(path, STILL_SUFFIXES)) as draft:
        figure.savefig(draft, dpi=dpi)


def save_gif(
    figure: Figure,
    path: PathLike,
    moving: Sequence[Artist],
    frames: Iterable[float],
    *,
    dpi: float = 90,
) -> None:
    """`frames` updates the `moving` artists, then yields how many seconds to show them for."""
    target = check_writable(path, [".gif"])
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(dpi)
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    images, milliseconds = [], []
    for seconds in frames:
        canvas.restore_region(background)
        for artist in sorted(moving, key=Artist.get_zorder):
            figure.draw_artist(artist)
        pixels = canvas.buffer_rgba()
        images.append(Image.frombytes("RGBA", pixels.shape[1::-1], pixels).convert("RGB"))
        milliseconds.append(round(1000 * seconds))
    for artist in moving:
        artist.set_animated(False)
    first, *others = _on_one_palette(images)
    with atomic_write(target) as draft:
        first.save(draft, "GIF", save_all=True, append_images=others, duration=milliseconds, loop=0)


def _on_one_palette(images: list[Image.Image]) -> list[Image.Image]:
    samples = [*images[:: max(len(images) // 3, 1)], images[-1]]
    width, height = images[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for row, image in enumerate(samples):
        sheet.paste(image, (0, row * height))
    palette = sheet.quantize(128, Image.Quantize.FASTOCTREE)
    # Pillow matches colours coarsely, and would turn the white page a faint grey.
    colours = [255 if value > 248 else value for value in palette.getpalette() or ()]
    palette.putpalette(colours)
    return [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
