context:
  version: "0.1.0"

package:
  name: hadamard
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  skip: win
  script: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation -Csetup-args=-Dopenmp=enabled
  dynamic_linking:
    overlinking_behavior: error
  python:
    entry_points:
      - hadamard = hadamard._cli.main:main

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ stdlib("c") }}
    - ninja
    - pkg-config
  host:
    - python
    - pip
    - meson-python >=0.18
    - cython >=3.1
    - numpy >=2.0
    - scipy >=1.13
    - if: linux
      then: libgomp
      else: llvm-openmp
  run:
    - python
    - scipy >=1.13
    - threadpoolctl >=3.5
    - tqdm >=4.66
    - if: linux
      then: libgomp

tests:
  - python:
      imports: [hadamard, hadamard.cython_api]
      pip_check: true
  - requirements:
      run: [pytest, hypothesis, scikit-learn, "libblas * *mkl"]
    files:
      source: [tests/, pyproject.toml]
    script:
      - hadamard --version
      - python -c "import hadamard; hadamard.show_config()" | tee config.txt
      - grep -qi mkl config.txt
      - pytest -q tests/core tests/test_interface.py tests/support/test_concurrency.py tests/storage/test_svd.py tests/solvers/test_published.py

about:
  summary: "Fast Hadamard decomposition: a matrix as the entrywise product of low-rank matrices"
  license: BSD-3-Clause
  license_file: LICENSE
