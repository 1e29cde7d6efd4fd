"""Makes one call to pyreadstat. `readstat.call` runs this file as a process of its own."""

import pickle
import sys
import warnings

if __name__ == "__main__":
    import pyreadstat

    warnings.simplefilter("ignore")
    name, arguments, options = pickle.load(sys.stdin.buffer)
    reply: tuple[str | None, object]
    try:
        answer = getattr(pyreadstat, name)(*arguments, **options)
        reply = None, answer and (answer[0], vars(answer[1]))
    except Exception as error:
        reply = str(error) or type(error).__name__, None
    pickle.dump(reply, sys.stdout.buffer)
