"""Recordings without images, and the Markdown tables that the evaluation prints of them."""

import re

from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.simulation.sources import simulate


def write_flight(folder, motion, duration_s):
    source = simulate(motion, duration_s)
    write_folder(folder, source.samples(), source.calibration, source.truth)
    (folder / "mav0/cam0/tracks.csv").unlink()
    return folder


def read_tables(text):
    """Each table as a list of rows, and each row as its cells by heading."""
    tables = []
    for block in text.split("\n\n"):
        if block.startswith("|"):
            lines = [
                [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
                for line in block.splitlines()
            ]
            tables.append([dict(zip(lines[0], line, strict=True)) for line in lines[2:]])
    return tables
