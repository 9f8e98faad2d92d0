"""Where an experiment puts its comparisons, tables and figures."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd


class Record:
    """Prints comparisons, saves files under `folder`, and counts unexplained differences."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.unexplained = 0
        folder.mkdir(parents=True, exist_ok=True)

    def compare(self, label, published, computed, tolerance, explained=None, source="published"):
        """Print one number or a row of them against the computed ones.

        `tolerance` is absolute: half the last printed digit for a published number. `explained`
        says why a known difference is the paper's. `source` names what stands in for a print.
        """
        published, computed = (np.ravel(np.asarray(x, float)) for x in (published, computed))
        same = published.shape == computed.shape and np.all(abs(published - computed) <= tolerance)
        verdict = "agrees" if same else f"differs: {explained}" if explained else "UNEXPLAINED"
        self.unexplained += not (same or explained)
        print(f"  {label}: {verdict}")
        for name, row in ((source, published), ("computed", computed)):
            print(f"    {name:>10}  {'  '.join(f'{x:.6g}' for x in row)}")

    def note(self, text):
        """Print a finding that has no published counterpart."""
        print(f"  {text}")

    def table(self, name, columns):
        """Save a dict of columns as CSV."""
        frame = pd.DataFrame({key: np.asarray(column) for key, column in columns.items()})
        frame.to_csv(self.folder / f"{name}.csv", index=False)

    def figure(self, name, ax):
        """Save and close the figure that holds `ax`."""
        ax.figure.savefig(self.folder / f"{name}.png", dpi=110)
        plt.close(ax.figure)
