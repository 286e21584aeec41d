"""What other folders may use of `study`, besides its public names."""

from typing import TYPE_CHECKING

from jaxchatter._lazy import on_first_use

if TYPE_CHECKING:
    from jaxchatter.study._axis import path_attrs, with_values
    from jaxchatter.study._bar import absorber_rules, bar_conditions, beam_of, shapes_bar, tube_names
    from jaxchatter.study._bar_survey import with_bending_modes
    from jaxchatter.study._calibration import ALIKE, SLOPE, SeenChatter, chance_stable, given_cuts, known_samples
    from jaxchatter.study._causes import Cause
    from jaxchatter.study._ceiling import MEANS, SteadyCuts
    from jaxchatter.study._choices import CHOICES, DIRECTIONS, TEETH, WORDS, as_numbers, as_written, choice_text
    from jaxchatter.study._columns import direction_column, read_directions
    from jaxchatter.study._description import Description, Dimension
    from jaxchatter.study._document import parse_tables
    from jaxchatter.study._drift import ABSORBER_DRIFT, drift_inputs
    from jaxchatter.study._formula import Formula
    from jaxchatter.study._grid import parse_grid, path_entries
    from jaxchatter.study._hard_turning import force_share
    from jaxchatter.study._joint import USUAL_SCATTER, Joint, ModelError, as_dataset, check_posterior_name
    from jaxchatter.study._left_out import checked_results
    from jaxchatter.study._lobe_spacing import lobes_of, warn_of_coarse_speeds
    from jaxchatter.study._materials import MATERIALS
    from jaxchatter.study._outputs import OUTPUTS
    from jaxchatter.study._parameter import Parameter, dataset_name, non_negative, parse_value, quantity_text, with_ends
    from jaxchatter.study._point import derivative_name
    from jaxchatter.study._process import process_of
    from jaxchatter.study._review import Review
    from jaxchatter.study._sampled import Sample, sample_by_status
    from jaxchatter.study._samples import Law, law_of, stratified
    from jaxchatter.study._steady import check_steady
    from jaxchatter.study._structure import structure, table_angles
    from jaxchatter.study._study import MAX_STUDY_BYTES
    from jaxchatter.study._tables.fit import NO_DATA, Fit
    from jaxchatter.study._tables.hard_turning import CONVERTED
    from jaxchatter.study._tables.machine import Curve
    from jaxchatter.study._tables.spindle import CUTTING_SPEED, RVA, SPEED, diameter_of
    from jaxchatter.study._test_cuts import Cuts, holds_cuts, read_cuts, size_of_cut, values_at
    from jaxchatter.study._toml import changed_document, parse_toml, toml_types
    from jaxchatter.study._tool import check_tool, is_of_bar, is_of_tool, moves_tool
    from jaxchatter.study._turning import turning_cut, turning_is_valid
    from jaxchatter.study._values import Setup, Values
    from jaxchatter.study._variants import Variant, describe_tool, variants
else:
    __getattr__ = on_first_use(__name__)
