BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test validate lint clean

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || "$$(sh .ci/find-python)" -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/wearout demo

# One BLAS thread for each of the two workers.
test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

validate: $(READY)
	$(BIN)/pytest -m slow -s

# mypy cannot follow the editable install, so it reads a copy laid out as the wheel is.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -pR app build/typed/wearout && cp -pR data models inference decision build/typed/wearout/
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info wearout-demo
