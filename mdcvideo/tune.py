import os

V = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("T_")}


def T(name: str, default: float) -> float:
    return V.get(name, default)
