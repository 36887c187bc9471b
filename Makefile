# PG_CONFIG names the PostgreSQL (15 to 18) to build for. The scripts find or fetch one when it is not given.
export PG_CONFIG

.PHONY: all install test lint demo demo-stop bench package install-test cluster cluster-stop cluster-test

all:
	scripts/cargo-extension build

install: all
	scripts/install $(DESTDIR)

# make test ARGS='faults::' runs the integration tests whose names match.
test:
	scripts/test $(ARGS)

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
