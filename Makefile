VERSION ?= $(shell read -r version <internal/version/VERSION && echo "$$version")
COMMIT  ?= $(if $(wildcard .git),$(shell git describe --always --dirty --abbrev=12 --exclude='*'))
GO      ?= go

version_package := github.com/warmcached/warmcached/internal/version
LDFLAGS         := -X $(version_package).linkedRelease=$(VERSION) -X $(version_package).linkedCommit=$(COMMIT)

# The servers that `make bench` compares with, memcached first; its files of keys; a folder
# for its charts; more flags for every run of bin/tools/bench; and the runs.
PEER       ?= memcached
TRACES     ?=
CHARTS     ?=
BENCH_ARGS ?=
BENCH      ?= machine speed threads protocols loops latency handshakes nap restart warmup takeover check footprint library growth cores persist flash prefix stale mixes memory

FUZZ_TIME ?= 30s

WITH_PROGRAMS = GO='$(GO)' test/with-programs.sh

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT         := bin/tools/golangci-lint-$(GOLANGCI_LINT_VERSION)

APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF         := bin/tools/apidiff-$(APIDIFF_VERSION)

# A .deb of an earlier release, from which `make test-vm` also upgrades.
OLD_DEB ?=
# More flags for test-vm, test-container, test-arm64 and test-ports, such as -v or -run.
TEST_ARGS ?=

# What `make ports` builds for: Go's first-class ports, and three more. It leaves out this machine's own.
PORTS     ?= darwin/amd64 darwin/arm64 linux/386 linux/amd64 linux/arm linux/arm64 windows/386 windows/amd64 \
             freebsd/amd64 linux/riscv64 linux/s390x
# Those for which it builds every package and not only the library, and those for which it vets the library's tests.
FULL_PORTS ?= $(PORTS)
VET_PORTS  ?= $(PORTS)

# What `make test-ports` emulates, as GOARCH:QEMU: where the library must work, and where it must refuse.
WORKING_ARCHES  ?= riscv64:riscv64
REFUSING_ARCHES ?= arm:arm s390x:s390x

.PHONY: ports test-ports test-example
.PHONY: test-packages test-programs test-crashpoints
.PHONY: build run test test-loops test-race test-clients test-manifest test-vm test-container test-arm64
.PHONY: soak mutants fuzz lint apidiff apidiff-baseline bench clean

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

run: build
	bin/warmcached $(ARGS)

test:
	@$(MAKE) --no-print-directory -j3 test-packages test-programs test-crashpoints

test-packages:
	$(GO) test -parallel 4 $$($(GO) list ./... | grep -v '/warmcached/test')

# These run the programs, whose changes Go's test cache cannot see. Many wait for a
# server or for its clock, so more run at once than there are cores.
test-programs:
	$(WITH_PROGRAMS) $(GO) test -count=1 -parallel 12 ./test/...

test-crashpoints:
	$(GO) test -tags crashpoints -run 'Crash|Harness|Overlap' ./mmapstore ./slabs ./hash ./recovery ./internal/cache/shardfile ./internal/cache

# `make test` uses the best event loop that the system allows. These are the others.
test-loops:
	WARMCACHED_EVENT_LOOP=epoll $(WITH_PROGRAMS) $(GO) test -count=1 -parallel 8 ./test ./test/compat
	WARMCACHED_EVENT_LOOP=goroutine $(WITH_PROGRAMS) $(GO) test -count=1 -parallel 8 ./test ./test/compat

# Long tests of one goroutine, in which the race detector has nothing to find.
SEQUENTIAL := TestDamage|TestTruncation|TestPagesFollow|TestExpiredItemsGo|TestShrinkingKeeps|TestGrownCache|TestHeapDoesNot|TestScan|TestChangedSettings
SEQUENTIAL := $(SEQUENTIAL)|TestFlashMatchesModel|TestNewItemsStay|TestOftenReadItems|TestHotItems|TestBatchOfANewSize|TestBulkLoad
SEQUENTIAL := $(SEQUENTIAL)|TestRecency|TestFrequency|TestLargeValues|TestFullFlash|TestNothingIsEvicted|TestItemOnFlashTakes
SEQUENTIAL := $(SEQUENTIAL)|TestMessagesThat|TestDeletedWrites|TestListsThat|TestLocksOutlast|TestHotKeysOutlast|TestEverySize

# By default the detector waits a second at each exit, and the tests stop hundreds of servers.
test-race:
	GORACE=atexit_sleep_ms=0 $(GO) test -count=1 -race -parallel 4 -short -skip '$(SEQUENTIAL)' . ./internal/... ./test ./test/compat

test-clients:
	$(WITH_PROGRAMS) $(GO) test -count=1 -tags clients ./test/clients ./test/ship ./test/manual

# A module of its own keeps Kubernetes' types out of go.mod.
test-manifest:
	$(GO) -C test/kubernetes test -count=1 ./...

test-example:
	$(GO) -C examples/pagecache test -count=1 ./...

# Most of the time goes into compiling the standard library for each port, so nothing is optimised.
ports: export CGO_ENABLED = 0
ports test-ports: QUICKLY = -gcflags='all=-N -l -dwarf=false'
ports: OWN_PORT = $(shell $(GO) env GOHOSTOS)/$(shell $(GO) env GOHOSTARCH)
ports:
	@set -e; for port in $(filter-out $(OWN_PORT),$(PORTS)); do \
		case ' $(FULL_PORTS) ' in *" $$port "*) packages=./... ;; *) packages=. ;; esac; \
		echo "build $$port $$packages"; GOGC=400 GOOS=$${port%/*} GOARCH=$${port#*/} $(GO) build $(QUICKLY) $$packages; \
	done
	@set -e; for port in $(filter-out $(OWN_PORT),$(VET_PORTS)); do \
		echo "vet $$port"; GOGC=400 GOOS=$${port%/*} GOARCH=$${port#*/} $(GO) vet $(QUICKLY) .; \
	done

test-ports: export CGO_ENABLED = 0
test-ports:
	test/need.sh qemu-user
	@set -e; for arch in $(WORKING_ARCHES); do \
		echo "test $${arch%:*}"; GOARCH=$${arch%:*} $(GO) test -count=1 -short -exec qemu-$${arch#*:} $(TEST_ARGS) .; \
	done
	@set -e; for arch in $(REFUSING_ARCHES); do \
		echo "test $${arch%:*}"; GOARCH=$${arch%:*} $(GO) test $(QUICKLY) -count=1 -run ListedPorts -exec qemu-$${arch#*:} $(TEST_ARGS) .; \
	done

test-vm:
	test/need.sh qemu-system-x86 mmdebstrap e2fsprogs
	OLD_DEB='$(call expand,$(OLD_DEB))' $(GO) test -count=1 -timeout 30m -tags vm $(TEST_ARGS) ./test/vm

test-container:
	test/need.sh podman runc
	$(GO) test -count=1 -timeout 20m -tags container $(TEST_ARGS) ./test/container

# qemu-user 7.2 gives every SIGBUS the address 0, and the skipped test needs the true one.
test-arm64:
	test/need.sh qemu-user
	$(GO) build -o bin/tools/emulate ./test/emulate
	GOARCH=arm64 CGO_ENABLED=0 bin/tools/emulate $(GO) test -count=1 -timeout 60m -short \
		-skip TestFaultInTheFileIsExplained $(TEST_ARGS) ./test ./test/compat ./test/golden

soak:
	$(GO) test -count=1 -timeout 60m -tags soak,crashpoints ./internal/cache
	$(GO) test -count=1 -timeout 60m -tags soak ./internal/store ./internal/disk/persist
	$(GO) test -count=1 -timeout 60m -tags soak ./test

# Removes each line that a promise rests on, and expects a test to fail: make mutants MUTANTS=slabs/
mutants:
	$(GO) run ./test/mutants '$(MUTANTS)'

fuzz:
	@set -e; for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 1x $$package; \
		done; \
	done

lint: $(GOLANGCI_LINT)
	$(GO) vet ./...
	GOOS=linux GOARCH=arm64 $(GO) vet ./internal/sys/cpu
	$(GOLANGCI_LINT) run ./...
	cd bench/library && $(abspath $(GOLANGCI_LINT)) run ./...
	cd examples/pagecache && $(abspath $(GOLANGCI_LINT)) run ./...
	cd test/kubernetes && $(abspath $(GOLANGCI_LINT)) run ./...

$(GOLANGCI_LINT):
	GOBIN=$(abspath $(@D)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv $(@D)/golangci-lint $@

apidiff: $(APIDIFF)
	test/api/apidiff.sh $(APIDIFF) check

# Records the API of this release.
apidiff-baseline: $(APIDIFF)
	test/api/apidiff.sh $(APIDIFF) record '$(VERSION)'

$(APIDIFF):
	GOBIN=$(abspath $(@D)) $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv $(@D)/apidiff $@

chart = $(if $(CHARTS),--chart $(CHARTS)/$(1).svg)

bench: build
	$(GO) build -o bin/tools/ ./bench ./bench/floor
	CGO_ENABLED=0 $(GO) build -trimpath -tags nonap -o bin/tools/warmcached-nonap ./cmd/warmcached
	@set -e; for run in $(BENCH); do \
		peers='$(addprefix --peer ,$(PEER))' own=; \
		case $$run in \
		library) $(GO) -C bench/library run .; continue ;; \
		cores) $(GO) test -run '^$$' -bench Skewed -benchtime 41x ./internal/cache; continue ;; \
		takeover) $(GO) test -run '^$$' -bench TakeoverPause -benchtime 15x ./test; continue ;; \
		nap) peers='--peer bin/tools/warmcached-nonap'; bin/tools/bench speed $$peers --workload single $(BENCH_ARGS); \
			run=latency own='--phase steady --percent 70,90' ;; \
		threads) bin/tools/bench speed $$peers --workload bulky --threads 2 $(BENCH_ARGS); \
			run=speed own='--workload bulky --threads 16' ;; \
		speed) own='--floor bin/tools/floor $(call chart,speed)' ;; \
		warmup) own='$(call chart,warmup)' ;; \
		flash) bin/tools/bench flash $$peers --part wear -m 32 $(BENCH_ARGS); own='--part hold,restart,reads,rewrites' ;; \
		mixes) peers=--no-peers ;; \
		stale) own='$(call chart,max-stale)' ;; \
		memory) own='$(addprefix --trace ,$(TRACES))' ;; \
		esac; \
		bin/tools/bench $$run $$peers $$own $(BENCH_ARGS); \
	done

clean:
	rm -rf bin dist

include packaging/packaging.mk
