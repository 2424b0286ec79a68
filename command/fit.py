"""Learn a calibration, with true labels or without, for --calibration to apply.

True labels are used where the data has them. Fit on sequences that the model was not trained on.

examples:
  runless fit probabilities.csv --sequence trial -o calibration.json
  runless fit hmm.pkl held-out.csv --allow-pickle --label phase --group person -o calibration.json
  runless fit hmm.pkl night.csv --allow-pickle --labels learn --method auto -o calibration.json
  runless fit gtea/predictions --method edit --group-by "S[0-9]+" -o calibration.json
"""

from __future__ import annotations

import argparse
import os

from runless.inference import METHODS
from runless.inference.internal import AUTO, LEARN, superseded

from ._errors import UsageError
from ._options import add_shared_arguments
from ._pipeline import Pipeline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("-o", "--output", metavar="FILE", required=True, help="write the calibration here, as JSON")
    add(
        "--method",
        choices=(*METHODS, AUTO),
        help="the decoder to fit for; auto chooses map or edit (default: map)",
    )
    add("--no-labels", action="store_true", help="leave the data's true labels unread")
    add("--more-orders", metavar="FILE", help="true orders that have no frames, one a line")
    add_shared_arguments(parser, "lexicon", "length")


def run(args: argparse.Namespace) -> int:
    if args.no_labels and args.more_orders:
        raise UsageError("--no-labels cannot be combined with --more-orders")
    if args.no_labels and args.labels == [LEARN]:
        raise UsageError("--no-labels cannot be combined with --labels learn")
    needs_truth = args.label or args.order or args.truth or args.labels == [LEARN]
    truth = False if args.no_labels else True if needs_truth else None
    os.stat(os.path.dirname(args.output) or ".")  # before the work, not after it
    pipeline = Pipeline(args, truth=truth, only_fits=True)
    pipeline.options = pipeline.options.without(*superseded(args.method))
    pipeline.choose_method(())
    pipeline.fit(pipeline.options.method).save(args.output)
    return pipeline.status
