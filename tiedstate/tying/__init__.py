"""Statistics become a tying.

A `methods.TyingMethod` turns `statistics.ContextStats` into a `Tying`. The methods are

- `tree.TreeTying`, from a criterion (`criteria`, `codebook_criteria`), a way of choosing questions
  (`choices`), a stopping rule (`stopping`, `held_out`) and questions (`questions`);
- `bottom_up.BottomUpTying`, from a stopping rule (`stopping`);
- the baselines: `baselines.Monophones`, `UntiedTriphones` and `TransitionUnits`, and model-based
  tying, which is `TreeTying(roots="phone")`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
