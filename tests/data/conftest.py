import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file under tmp_path and returns its path."""

    def write_file(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write_file


@pytest.fixture(scope="session")
def hmd_text():
    """A file in HMD's layout. Females have base + 10 * (year - 2000) + row, males twice that."""

    def text(title, base=100, years=(2000, 2001), ages=("0", "1", "2+")):
        lines = [f"{title}\tLast modified: 05 Feb 2024;  Methods Protocol: v6 (2017)", ""]
        lines.append("  Year          Age         Female           Male          Total")
        for year in years:
            for row, age in enumerate(ages):
                value = base + 10 * (int(str(year)[:4]) - 2000) + row
                lines.append(
                    f"  {year}  {age:>8} {value:14.2f} {2 * value:14.2f} {3 * value:14.2f}"
                )
        return "\n".join(lines) + "\n"

    return text


@pytest.fixture(scope="session")
def gompertz():
    """A dataset of a million people at each age, dying at the rate 0.00005 exp(0.09 age)."""

    def dataset(populations=("A",), years=(2000, 2001), ages=range(96)):
        exposure = np.full((len(populations), len(years), len(ages)), 1e6)
        deaths = exposure * 5e-5 * np.exp(0.09 * np.array(ages))
        dims = ("population", "year", "age")
        return xr.Dataset(
            {"deaths": (dims, deaths), "exposure": (dims, exposure)},
            {"population": list(populations), "year": list(years), "age": list(ages)},
        )

    return dataset
