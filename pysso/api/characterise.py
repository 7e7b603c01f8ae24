"""The public functions, and the methods of `Survey`, that apply a selection function."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pysso.api.own_files import is_selection_file, require_ours, write_whole
from pysso.errors import InputError, StoreError, warn
from pysso.store import Store
from pysso.store.udfs.selection import selection_file

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.api.populations.sources import SurveySource
    from pysso.estimation.comparison import Comparison
    from pysso.estimation.models import KneeLaw
    from pysso.estimation.result import Estimate
    from pysso.formats.tables.containers import TableLike

_KEEP_TIMEOUT_S = 5.0


def select(
    source: str | os.PathLike[str], orbits: TableLike, *, selection: str | None = None, **reading: Any
) -> pa.Table:
    """Return the probability that a survey would discover each orbit, from its store, selection file or folder.

    Parameters
    ----------
    source : str or path-like
        A store, a file that `Survey.save_selection` wrote, or a published survey's folder in the format of the OSSOS
        survey simulator.
    orbits : path-like or table
        Orbits with H, in any format that pysso reads.
    selection : {"calibrated", "nearest"}, optional
        The selection function to use. The default is the store's `selection.model`.
    **reading
        What the table leaves open: `physical`, `origin`, `frame`, `h_band` and `epoch_mjd_tdb`.

    Returns
    -------
    pyarrow.Table
        A row for each orbit, as from `Survey.select`.

    Raises
    ------
    InputError
        If `source` is none of those or is damaged, or the orbits cannot be read or all lack H.
    StoreError
        If the store has no current selection function.

    Examples
    --------
    >>> table = pysso.select("selection.npz", "orbits.csv")
    >>> expected_discoveries = sum(table["probability"].to_pylist())
    """
    if (path := Path(source)).is_dir():
        from pysso.api.populations.folders import read_published_selection
        from pysso.api.populations.selecting import select_orbits

        if selection is not None:
            raise InputError(f"{path} is a published survey, which has one selection function; leave out --selection")
        return select_orbits(read_published_selection(path), orbits, reading)
    if is_selection_file(path):
        return _select(path.read_bytes(), path, orbits, selection, reading)
    with Store(path) as store, store.read() as db:
        content = selection_file(db)
    return _select(content, path, orbits, selection, reading)


def compare(
    sources: Iterable[SurveySource],
    model: TableLike = None,
    *,
    h_law: KneeLaw | None = None,
    population: str | None = None,
    dynamical_class: str | None = None,
    class_label: str | None = None,
    class_samples: int = 500,
    limits: Mapping[str, tuple[float, float]] | None = None,
    axes: Iterable[str | Sequence[str]] | None = None,
    selection: str | None = None,
    method: Literal["exact", "paper"] = "exact",
    catalogue_orbits: bool = False,
    random_angles: bool = False,
    samples: int = 2_000_000,
    draws: int = 10_000,
    **reading: Any,
) -> Comparison:
    """Estimate a population's size and test its model, on the discoveries of one survey or several, and store nothing.

    Parameters
    ----------
    sources : iterable
        The surveys. Each is the path of a store or of a published survey's folder, or else a pair of a selection file
        or such a folder and a table of its discoveries. H is in the first survey's reference band.
    model, h_law, axes, method, draws
        As for `Survey.compare`.
    population, dynamical_class, class_label, class_samples, limits
        Which objects are counted, as for `Survey.compare`.
    selection, catalogue_orbits, random_angles, samples, **reading
        As for `Survey.compare`.

    Returns
    -------
    Comparison
        The size, or the density of interstellar objects, with its 95% interval, and the tests.

    Raises
    ------
    InputError
        If a source or an argument cannot be used, or the surveys would find none of the model.
    StoreError
        If a store has no current selection function.

    Examples
    --------
    >>> result = pysso.compare(["ours.duckdb", "ossos"], "model.csv", limits={"a": (40, 47)})
    >>> low, size, high = result.size_with_selection_error
    """
    from pysso.api.populations.comparing import compare_model
    from pysso.api.populations.reading import PopulationRequest
    from pysso.api.populations.sources import read_sources
    from pysso.estimation.class_cut import ClassCut

    cut = ClassCut.checked(dynamical_class, class_label, class_samples)
    request = PopulationRequest(population, cut, limits, selection, catalogue_orbits, random_angles, samples, reading)
    return compare_model(read_sources(_as_list(sources), request), model, request, h_law, axes, method, draws)


def estimate(
    sources: Iterable[SurveySource],
    model: TableLike = None,
    *,
    h_law: str | Iterable[str] | None = None,
    brighter_than_mag: float | None = None,
    fit_inclinations: bool = False,
    population: str | None = None,
    dynamical_class: str | None = None,
    class_label: str | None = None,
    class_samples: int = 500,
    limits: Mapping[str, tuple[float, float]] | None = None,
    selection: str | None = None,
    catalogue_orbits: bool = False,
    random_angles: bool = False,
    samples: int = 2_000_000,
    **reading: Any,
) -> Estimate:
    """Fit a population's number and law of H to the discoveries of one survey or several, and store nothing.

    Parameters
    ----------
    sources : iterable
        The surveys, as for `pysso.compare`.
    model, h_law, brighter_than_mag, fit_inclinations
        As for `Survey.estimate`.
    population, dynamical_class, class_label, class_samples, limits
        Which objects are counted, as for `Survey.compare`.
    selection, catalogue_orbits, random_angles, samples, **reading
        As for `Survey.compare`.

    Returns
    -------
    Estimate
        The fitted quantities, with their intervals and tests.

    Raises
    ------
    InputError
        If a source or an argument cannot be used, or no real discovery lies in the region.
    StoreError
        If a store has no current selection function.

    Examples
    --------
    >>> result = pysso.estimate(["ours.duckdb", ("theirs.npz", "theirs.csv")], "model.csv", h_law="single")
    >>> slope = result["single", "slope"].value
    """
    from pysso.api.populations.estimating import FitOptions, estimate_from
    from pysso.api.populations.reading import PopulationRequest
    from pysso.estimation.class_cut import ClassCut

    cut = ClassCut.checked(dynamical_class, class_label, class_samples)
    request = PopulationRequest(population, cut, limits, selection, catalogue_orbits, random_angles, samples, reading)
    fit = FitOptions.checked(h_law, brighter_than_mag, fit_inclinations)
    return estimate_from(_as_list(sources), model, request, fit)[0]


def _select(content: bytes, path: Path, orbits: TableLike, selection: str | None, reading: dict[str, Any]) -> pa.Table:
    """Apply the selection file `content`, which came from `path`, to a user's orbits."""
    from pysso.api.populations.selecting import select_orbits
    from pysso.api.populations.selection_files import read_selection

    return select_orbits(read_selection(content, str(path), selection), orbits, reading)


def _as_list(sources: Iterable[SurveySource]) -> list[SurveySource]:
    """Return the sources as a list, taking a bare path for a list of one."""
    return [sources] if isinstance(sources, str | os.PathLike) else list(sources)


class Characterisation:
    """The methods of `Survey` that apply its selection function, and test and fit population models."""

    _store: Store

    def select(self, orbits: TableLike, *, selection: str | None = None, **reading: Any) -> pa.Table:
        """Return the probability that the survey would discover each orbit.

        Parameters
        ----------
        orbits : path-like or table
            Orbits with H, in any format that pysso reads.
        selection : {"calibrated", "nearest"}, optional
            The selection function to use. The default is the setting `selection.model`.
        **reading
            What the table leaves open: `physical`, `origin`, `frame`, `h_band` and `epoch_mjd_tdb`.

        Returns
        -------
        pyarrow.Table
            A row for each orbit: `object_id`; `probability` and its standard error `sigma_probability`; `in_zone`,
            which says whether the object lies within the injected ranges; and `mag`, its geocentric magnitude at the
            survey's midpoint. An orbit with no H gets nulls.

        Raises
        ------
        InputError
            If the orbits cannot be read, or all lack H.
        StoreError
            If the store has no current selection function.
        """
        with self._store.read() as db:
            content = selection_file(db)
        return _select(content, self._store.path, orbits, selection, reading)

    def save_selection(self, path: str | os.PathLike[str], *, name: str | None = None) -> None:
        """Write the selection file, which `pysso.select`, `compare` and `estimate` can use without the store.

        Parameters
        ----------
        path : str or path-like
            Where to write it. An existing file is replaced only if it is a selection file too.
        name : str, optional
            The survey's name, which the file states with its criteria and version. The default is the store's name.

        Raises
        ------
        InputError
            If another kind of file is at `path`.
        StoreError
            If the store has no current selection function.
        """
        from pysso.api.populations.sources import selection_file_to_share
        from pysso.formats.tables import containers

        with self._store.read() as db:
            content = selection_file_to_share(db, self._store.path.stem if name is None else name)
        require_ours(Path(path), "a selection file", lambda _: containers.is_selection_file(Path(path)))
        write_whole(Path(path), content)

    def compare(
        self,
        model: TableLike = None,
        *,
        h_law: KneeLaw | None = None,
        others: Iterable[SurveySource] = (),
        population: str | None = None,
        dynamical_class: str | None = None,
        class_label: str | None = None,
        class_samples: int = 500,
        limits: Mapping[str, tuple[float, float]] | None = None,
        axes: Iterable[str | Sequence[str]] | None = None,
        selection: str | None = None,
        method: Literal["exact", "paper"] = "exact",
        catalogue_orbits: bool = False,
        random_angles: bool = False,
        samples: int = 2_000_000,
        draws: int = 10_000,
        keep: bool = True,
        **reading: Any,
    ) -> Comparison:
        """Estimate a population's size, and test its model against the real discoveries in the injected zone.

        Parameters
        ----------
        model : path-like or table, optional
            The model's orbits, with or without H, or the Galactic velocities of interstellar objects. The default is
            the stand-in for the Centaurs, or for that `population`. Neither is fitted to data.
        h_law : KneeLaw, optional
            A law that replaces the model's H. A model with no H gets `KneeLaw()`, or one that suits its group.
        others : iterable
            Further surveys, whose discoveries join these in one sample. Each is the path of a store or of a published
            survey's folder, or else a pair of a selection file or such a folder and a table of its discoveries.
        population : str, optional
            What to count: `centaur`, `tno`, `neo`, an asteroids' `orbit_group` such as `main_belt`, `interstellar`
            or `all`. The default is the one that holds nine tenths of the model.
        dynamical_class : str, optional
            A dynamical class, or a resonance such as `3:2`, to which both the model and the discoveries are cut.
        class_label : str, optional
            The model's own column of classes, as `COLUMN` or `COLUMN=LABEL,LABEL`. Without it, orbits are integrated.
        class_samples : int
            About how many of the model's orbits to integrate, at up to a CPU-second each.
        limits : mapping, optional
            Further `(low, high)` limits, on any of the axes `a`, `e`, `i`, `q`, `node`, `peri`, `M`, `v`, `H`
            and `m`.
        axes : iterable, optional
            The sets of axes, such as `"a,H"`, that each get a joint test. The default is a, e, i, H and a, e, i.
        selection : {"calibrated", "nearest"}, optional
            The selection function to use. The default is the setting `selection.model`.
        method : {"exact", "paper"}
            `paper` follows Kurlander et al. 2024: it takes the size from the binomial's lower tail, and H as exact.
        catalogue_orbits : bool
            Whether identified discoveries take their orbits and H from the catalogue, as in the view `best_orbits`.
        random_angles : bool
            Whether to repeat the model's orbits with uniform nodes, arguments of pericentre and mean anomalies. If
            `dynamical_class` is one resonance, each orbit keeps its resonant angle.
        samples : int
            The number of orbits to draw, for the stand-in model or for `random_angles`.
        draws : int
            The number of draws behind each joint test's p-value.
        keep : bool
            Whether to store the result, for the report. If the store is busy or read-only, a warning says so instead.
        **reading
            What the model's table leaves open, as for `select`.

        Returns
        -------
        Comparison
            The size, or the density of interstellar objects, with its 95% interval, and the tests.

        Raises
        ------
        InputError
            If an argument cannot be used, or the survey would find none of the model.
        StoreError
            If the store has no current selection function.

        Examples
        --------
        >>> result = survey.compare("model.csv", h_law=pysso.KneeLaw(h_max_mag=12), limits={"a": (10, 30)})
        >>> low, size, high = result.size_with_selection_error
        """
        from pysso.api.populations.comparing import compare_model, comparison_tables
        from pysso.api.populations.reading import PopulationRequest
        from pysso.api.populations.sources import read_sources
        from pysso.estimation.class_cut import ClassCut

        cut = ClassCut.checked(dynamical_class, class_label, class_samples)
        request = PopulationRequest(
            population, cut, limits, selection, catalogue_orbits, random_angles, samples, reading
        )
        data = read_sources([self._store, *_as_list(others)], request)
        comparison = compare_model(data, model, request, h_law, axes, method, draws)
        if keep:
            self._keep("compare", comparison_tables(comparison, data[0].basis or {}))
        return comparison

    def estimate(
        self,
        model: TableLike = None,
        *,
        h_law: str | Iterable[str] | None = None,
        brighter_than_mag: float | None = None,
        fit_inclinations: bool = False,
        others: Iterable[SurveySource] = (),
        population: str | None = None,
        dynamical_class: str | None = None,
        class_label: str | None = None,
        class_samples: int = 500,
        limits: Mapping[str, tuple[float, float]] | None = None,
        selection: str | None = None,
        catalogue_orbits: bool = False,
        random_angles: bool = False,
        samples: int = 2_000_000,
        keep: bool = True,
        **reading: Any,
    ) -> Estimate:
        """Fit a population's number and law of H to the real discoveries, through the selection function.

        Parameters
        ----------
        model : path-like or table, optional
            The population's orbits. Any H in it is ignored. Otherwise it is as for `compare`.
        h_law : str or iterable of str, optional
            The laws to fit, from `single`, `knee`, `rolling` and `tapered`. The default is all four.
        brighter_than_mag : float, optional
            The H below which the number is given. The default is any limit on H, or else about the 90th percentile
            of the discoveries' H.
        fit_inclinations : bool
            Whether to replace the model's inclinations by sin i times a Gaussian, and fit its width.
        others : iterable
            Further surveys, as for `compare`.
        population, dynamical_class, class_label, class_samples, limits
            Which objects are counted, as for `compare`.
        selection, catalogue_orbits, random_angles, samples, keep, **reading
            As for `compare`.

        Returns
        -------
        Estimate
            The fitted quantities, with their intervals and tests.

        Raises
        ------
        InputError
            If an argument cannot be used, or no real discovery lies in the region.
        StoreError
            If a store has no current selection function.

        Examples
        --------
        >>> result = survey.estimate("model.csv", h_law="knee", brighter_than_mag=9)
        >>> number = result["knee", "number"]
        """
        from pysso.api.populations.estimating import FitOptions, estimate_from
        from pysso.api.populations.reading import PopulationRequest
        from pysso.estimation.class_cut import ClassCut

        cut = ClassCut.checked(dynamical_class, class_label, class_samples)
        request = PopulationRequest(
            population, cut, limits, selection, catalogue_orbits, random_angles, samples, reading
        )
        fit = FitOptions.checked(h_law, brighter_than_mag, fit_inclinations)
        result, tables = estimate_from([self._store, *_as_list(others)], model, request, fit)
        if keep:
            self._keep("estimate", tables)
        return result

    def _keep(self, command: str, tables: dict[str, pa.Table]) -> None:
        """Store a result of `compare` or `estimate`, given as rows by table, under the next free id.

        If the store is busy or cannot be written, only warn, so that the caller still gets the result.
        """
        try:
            with self._store.write(command, timeout_s=_KEEP_TIMEOUT_S) as db:
                [(key,)] = db.rows(f"{command}/next_id")
                for name, table in tables.items():
                    db.execute(f"{command}/{name}", {f"new_{name}": table}, key=key)
        except StoreError as error:
            warn(f"this result is not kept in the store, so the report will not show it: {error}")
