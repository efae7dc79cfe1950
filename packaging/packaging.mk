# Installing, releases and the local cluster. The Makefile includes this file.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man

# The shells look for their completions under this folder.
DATADIR ?= $(PREFIX)/share

DIST   ?= dist
ARCHES ?= amd64 arm64

IMAGE       ?= warmcached:$(VERSION)
# The Dockerfile needs BuildKit, which is off by default before Docker 23.
IMAGE_BUILD ?= DOCKER_BUILDKIT=1 docker build

# The .deb names whoever builds it, if the variables of Debian's tools say who that is.
ifneq ($(and $(DEBFULLNAME),$(DEBEMAIL)),)
MAINTAINER ?= $(DEBFULLNAME) <$(DEBEMAIL)>
endif
MAINTAINER ?= The warmcached authors <https://github.com/warmcached/warmcached/issues>
dist: export MAINTAINER := $(MAINTAINER)

# sh and zsh leave the ~ in an argument such as PREFIX=~/.local, and the recipes quote
# their paths. $(call expand,PATH) replaces a leading ~ or ~USER, as bash would have.
tilde  = $(firstword $(subst /, ,$(filter ~%,$(firstword $1))))
expand = $(if $(tilde),$(subst ^$(tilde),$(shell echo $(tilde)),^$1),$1)

bin_folder = $(call expand,$(DESTDIR))$(call expand,$(BINDIR))
man_folder = $(call expand,$(DESTDIR))$(call expand,$(MANDIR))/man1
data_folder = $(call expand,$(DESTDIR))$(call expand,$(DATADIR))

# Releases and man pages carry the last commit's time, so that a build can be repeated.
SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null || date +%s)

PROGRAMS := warmcached warmctl

.PHONY: man install uninstall dist image cluster

man: build
	$(GO) run ./packaging/man bin bin/man $(SOURCE_DATE_EPOCH)

# install(1) replaces a program rather than writing into it, so a server may be running.
install: man
	mkdir -p '$(bin_folder)' '$(man_folder)'
	install -m 755 $(PROGRAMS:%=bin/%) '$(bin_folder)'
	install -m 644 $(PROGRAMS:%=bin/man/%.1) '$(man_folder)'
	packaging/completion/install.sh install '$(data_folder)'

uninstall:
	rm -f $(foreach name,$(PROGRAMS),'$(bin_folder)/$(name)' '$(man_folder)/$(name).1')
	packaging/completion/install.sh remove '$(data_folder)'

dist: man
	GO='$(GO)' GO_LDFLAGS='$(LDFLAGS)' SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) \
		packaging/dist.sh '$(call expand,$(DIST))' '$(VERSION)' $(ARCHES)

image:
	$(IMAGE_BUILD) --tag '$(IMAGE)' --build-arg 'COMMIT=$(COMMIT)' \
		--label 'org.opencontainers.image.version=$(VERSION)' --label 'org.opencontainers.image.revision=$(COMMIT)' .

cluster: build
	@exec packaging/cluster/run.sh bin/warmcached packaging/cluster/nutcracker.yml
