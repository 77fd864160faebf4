"""Holds a finished spectrum run against the published tables in tests/reference.

nfgrid run h2s_spectrum && python benchmarks/spectra.py h2s runs/h2s_spectrum
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
ABUNDANCE_OF_WATER = 0.9973173


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / f"{name}.csv")


def paired(states: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Levels side by side, by J, parity and order."""
    ours = states[reference["J"].max() >= states["J"]]
    numbered = [x.sort_values("energy") for x in (ours, reference)]
    numbered = [x.assign(n=x.groupby(["J", "parity"]).cumcount()) for x in numbered]
    both = numbered[0].merge(numbered[1], on=["J", "parity", "n"], suffixes=("", "_table"))
    print(f"{len(ours)} levels, {len(reference)} in the table, {len(both)} paired")
    return both.assign(miss=(both["excitation"] - both["energy_table"]).abs())


def levels_and_lifetimes(states: pd.DataFrame, name: str) -> pd.DataFrame:
    both = paired(states, table(name))
    print(f"levels: median {both['miss'].median():.2g}, worst {both['miss'].max():.2g} cm⁻¹")
    rates = 1 / both[["lifetime", "lifetime_table"]].to_numpy()
    gaps = np.abs(rates[:, 0] - rates[:, 1]) / rates.max(axis=1).clip(1e-300)
    print(f"lifetimes: median {np.median(gaps):.2g}, worst {gaps.max():.2g} (relative)")
    return both


def matched(lines: pd.DataFrame, reference: pd.DataFrame, window: float) -> pd.DataFrame:
    """For each line of the table, ours nearby with the same J and K and the lowest start."""
    keys = [k for k in reference if k in lines and k.startswith(("upper_", "lower_"))]
    both = reference.reset_index().merge(lines, on=keys, suffixes=("_table", ""))
    both["miss"] = (both["wavenumber"] - both["wavenumber_table"]).abs()
    both = both[both["miss"] < window].sort_values("lower").drop_duplicates("index")
    both["ratio"] = both["einstein_a"] / both["einstein_a_table"]
    print(f"{len(both)} of {len(reference)} lines, the worst {both['miss'].max():.2g} cm⁻¹ off")
    return both


def strengths(both: pd.DataFrame) -> None:
    ratio = both["ratio"] * (both["wavenumber_table"] / both["wavenumber"]) ** 3
    print(f"A/ν³ over the table's: from {ratio.min():.3f} to {ratio.max():.3f}")


def read_lines(folder: Path, states: pd.DataFrame) -> pd.DataFrame:
    lines = pd.read_csv(folder / "lines.csv")
    numbers = states["label"].str.extract(r"; (?:Ka|K|l)=(?P<ka>\d+)(?: Kc=(?P<kc>\d+))?")
    numbers = numbers.astype(float).assign(j=states["J"])
    for end in ("upper", "lower"):
        for name in numbers:
            lines[f"{end}_{name}"] = numbers[name].to_numpy()[lines[end] - 1]
    return lines


def lamda(molecule: str, names: list[str]) -> pd.DataFrame:
    rows = table("rotational_lamda").query("molecule == @molecule").copy()
    for end in ("upper", "lower"):
        words = rows.pop(end).str.split(expand=True)
        for k, name in enumerate(names):
            rows[f"{end}_{name}"] = words[k].astype(int)
    return rows


def compare(molecule: str, folder: Path) -> None:
    states = pd.read_csv(folder / "states.csv")
    print(f"errors: median {states['error'].median():.2g}, worst {states['error'].max():.2g}")
    ours = states["degeneracy"] @ np.exp(-1.438776877 * states["excitation"] / 296)
    print(
        f"Q(296 K) = {ours:.3f}; the table has",
        table("partition_functions").set_index("T")[molecule][296],
    )
    if molecule == "h2s":
        both = levels_and_lifetimes(states, "h2s_ayt2_states")
        print(f"same symmetry: {(both['symmetry'] == both['symmetry_table']).mean():.4f}")
        named = both["label"].str.endswith
        same = [named(f"Ka={a} Kc={c}")[n] for n, a, c in both[["ka", "kc"]][::10].itertuples()]
        print(f"same Ka and Kc, in every tenth: {np.mean(same):.2f}")
    elif molecule == "hcn":
        levels_and_lifetimes(states, "hcn_rotating")
    elif molecule == "h2o":
        both = matched(read_lines(folder, states), table("h2o_hitran"), 0.3)
        both["intensities"] = both["intensity"] * ABUNDANCE_OF_WATER / both["intensity_table"]
        bands = both.groupby(["v1", "v2", "v3"])[["ratio", "intensities"]]
        print(
            "A and intensity over HITRAN's:", bands.agg(["min", "median", "max"]).round(3), sep="\n"
        )
    elif molecule == "h2co":
        both = paired(states, table("h2co_ayty_levels"))
        single = both[both["label"].str.fullmatch(r"ν\d;.*")]
        print(single.groupby(single["label"].str[:2])["miss"].agg(["count", "max"]).round(3))
        for rows in (table("h2co_hitran"), lamda("H2CO", ["j", "ka", "kc"])):
            strengths(matched(read_lines(folder, states), rows, 0.5))
    else:
        print("levels of each symmetry:", states["symmetry"].value_counts().to_dict())
        strengths(matched(read_lines(folder, states), lamda("NH3", ["j", "ka"]), 0.3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", choices=["h2s", "hcn", "h2o", "h2co", "nh3"])
    parser.add_argument("folder", type=Path)
    compare(**vars(parser.parse_args()))
