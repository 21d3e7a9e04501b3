"""Runs this folder's tests, and sums them up as Criterion does, for scripts/test to count."""

import sys
import unittest
from pathlib import Path

result = unittest.TextTestRunner().run(unittest.defaultTestLoader.discover(str(Path(__file__).parent)))
failed = len({getattr(test, "test_case", test).id() for test, _ in result.failures + result.errors})
print(f"[====] Synthesis: Tested: {result.testsRun} | Passing: {result.testsRun - failed} | Failing: {failed}")
sys.exit(not result.wasSuccessful())
