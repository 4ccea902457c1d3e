"""The plant that the command line is tested on, and readers of what it writes."""

import csv
import dataclasses
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from factories import random_model

MODEL = dataclasses.replace(random_model(n_x=3, n_z=2), u_names=("force",), y_names=("level",))
U = np.random.default_rng(0).uniform(-1, 1, (120, 1))
RUN = MODEL.simulate(U, z0=[0.3, -0.2])
FIT = "fit log.csv --x x? --u force --y level -o new.mat"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data}\n"


def table(text):
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    return header, rows
