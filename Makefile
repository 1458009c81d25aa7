BIN := .venv/bin
READY := .venv/.ready
# One BLAS thread for each of the two workers.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
BENCHMARKS := sampling markov_gradient value_of_information refitting reading peers scale

.PHONY: setup demo test docs notebooks validate calibrate bench lint clean

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || "$$(sh .ci/find-python)" -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/wearout demo

test: $(READY)
	$(PYTEST) -q -n 2 --dist loadfile

docs: $(READY)
	$(PYTEST) -q -n 2 -m docs tests/test_docs.py

notebooks: $(READY)
	WEAROUT_KEEP_OUTPUTS=1 $(PYTEST) -q -m docs tests/test_docs.py -k notebook

validate: $(READY)
	$(PYTEST) -s -m slow

calibrate: $(READY)
	$(PYTEST) -q -s -m calibration tests/inference/test_calibration.py

bench: $(READY)
	for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py || exit 1; done

# mypy cannot follow the editable install, so it reads a copy laid out as the wheel is.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -pR app build/typed/wearout && cp -pR data models inference decision build/typed/wearout/
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info wearout-demo
