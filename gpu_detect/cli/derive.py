"""`gpu-detect derive`: a signal model's annihilator, delay equation and kernel."""

import argparse

from gpu_detect.algebra.models import parse_shape, parse_trend, power, refuse_cycles
from gpu_detect.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trend",
        metavar="MODEL",
        help="a polynomial degree, or a sum such as '1 + sin(PERIOD) + exp(RATE)' (default: 1)",
    )
    parser.add_argument(
        "--orders",
        metavar="N[,N...]",
        help="0 a step, 1 a slope change, n a jump in the n-th derivative (default: 0,1)",
    )
    parser.add_argument(
        "--shape",
        metavar="MODEL",
        help="in place of orders: settle(TIME), ring(PERIOD, TIME), poly(DEGREE) or a transform "
        "such as '1/(s*(40*s + 1))'",
    )
    parser.add_argument(
        "--integrals", metavar="N", help="iterated integrals (default: the fewest that work)"
    )
    parser.add_argument(
        "--format", choices=["text", "latex"], default="text", help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in ("trend", "orders", "shape", "integrals")}
    settings = Settings(**given, method="paper")
    trend = parse_trend(settings.trend)
    refuse_cycles(trend, "derive")
    if settings.shape:
        shapes = {"Model": parse_shape(settings.shape)}
    else:
        shapes = {f"Model, for a change of order {n}": power(n) for n in settings.orders}

    from gpu_detect.algebra.symbolic.derivation import derive
    from gpu_detect.algebra.symbolic.printing import Latex, Text, written

    style = Latex() if args.format == "latex" else Text()
    pages = [
        written(derive(trend, shape, settings.integrals), title, style)
        for title, shape in shapes.items()
    ]
    print(*pages, sep="\n\n\n")
    return 0
