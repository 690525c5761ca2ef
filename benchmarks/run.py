"""Print the tables of docs/performance.md that need no screen. Run nothing else meanwhile.

python benchmarks/run.py [FOLDER OF SCANS]
"""

import sys

import scale
import sizes
import speed

if __name__ == "__main__":
    speed.main([])
    scale.main([])
    sizes.main(sys.argv[1:])
