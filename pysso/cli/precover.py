"""The command `precover`, which looks for any orbits among a store's detections."""

from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import options
from pysso.cli.orbits import ObjectsOption, OrbitsArgument, SigmaOption
from pysso.cli.output import Format, checked_format, print_table
from pysso.errors import InputError


def register(app: typer.Typer) -> None:
    """Add this module's command to the application."""
    app.command()(precover)


def precover(
    store: options.StorePath,
    orbits: OrbitsArgument,
    misses: Annotated[
        bool, typer.Option("--misses", help="Add the exposures that covered an object and did not detect it.")
    ] = False,
    refit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the corrected orbits here, as CSV, JSON or Parquet.")
    ] = None,
    objects: ObjectsOption = None,
    physical: options.PhysicalOption = None,
    origin: options.OriginOption = None,
    frame: options.FrameOption = None,
    epoch: options.EpochOption = None,
    h_band: options.HBandOption = None,
    sigma: SigmaOption = None,
    encoding: options.EncodingOption = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    force: options.ForceOption = False,
) -> None:
    """List each object's detections in the store, linked or not. The store is not changed."""
    from pysso.survey import Survey

    form = checked_format(form, output, force, store, orbits, physical)
    refit_form = checked_format(None, refit, force, store, orbits, physical, option="--refit")
    if refit and output and refit.resolve() == output.resolve():
        raise InputError("--refit and --output name the same file")
    result = Survey.open(store).precover(
        orbits,
        misses=misses,
        refit=refit is not None,
        objects=objects or (),
        physical=physical,
        origin=origin,
        frame=frame,
        epoch_mjd_tdb=epoch,
        h_band=h_band,
        sigma_arcsec=sigma,
        encoding=encoding,
    )
    if refit is not None:
        result, fitted = result
        print_table(fitted, Format.CSV if refit_form == Format.TABLE else refit_form, refit)
    print_table(result, form, output)
