# PG_CONFIG names the PostgreSQL (15 to 18) to build for. The scripts find or fetch one when it is not given.
export PG_CONFIG

.PHONY: all install test faults soak fuzz lint demo demo-stop bench package install-test cluster cluster-stop cluster-test

all:
	scripts/cargo-extension build

install: all
	scripts/install $(DESTDIR)

# make test ARGS='faults::' runs the integration tests whose names match.
test:
	scripts/test $(ARGS)

# The fault suite at length. MUSTER_SEED picks another run.
faults:
	MUSTER_FAULTS=$${MUSTER_FAULTS:-10000} scripts/test chaos:: --nocapture

soak:
	MUSTER_SOAK_SECONDS=$${MUSTER_SOAK_SECONDS:-3600} scripts/test chaos:: --nocapture

fuzz:
	MUSTER_FUZZ=$${MUSTER_FUZZ:-100} scripts/test fuzz::

lint:
	scripts/lint

demo:
	scripts/staged scripts/demo

demo-stop:
	scripts/demo stop

bench:
	scripts/bench $(ARGS)

package:
	scripts/package

# These need Docker.
install-test:
	docker/install-test

cluster:
	docker/cluster start

cluster-stop:
	docker/cluster stop

cluster-test:
	docker/cluster-test
