# Installing, releases and the local cluster. The Makefile includes this file.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man

DIST       ?= dist
ARCHES     ?= amd64 arm64
MAINTAINER ?= The warmcached authors <maintainers@warmcached.example>

# Releases and man pages carry the last commit's time, so that a build can be repeated.
SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null || date +%s)

PROGRAMS := warmcached warmctl

.PHONY: man install uninstall dist cluster

man: build
	$(GO) run ./packaging/man bin bin/man $(SOURCE_DATE_EPOCH)

# install(1) replaces a program rather than writing into it, so a server may be running.
install: man
	mkdir -p '$(DESTDIR)$(BINDIR)' '$(DESTDIR)$(MANDIR)/man1'
	install -m 755 $(PROGRAMS:%=bin/%) '$(DESTDIR)$(BINDIR)'
	install -m 644 $(PROGRAMS:%=bin/man/%.1) '$(DESTDIR)$(MANDIR)/man1'

uninstall:
	rm -f $(foreach name,$(PROGRAMS),'$(DESTDIR)$(BINDIR)/$(name)' '$(DESTDIR)$(MANDIR)/man1/$(name).1')

dist: man
	GO='$(GO)' GO_LDFLAGS='$(LDFLAGS)' MAINTAINER='$(MAINTAINER)' SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) \
		packaging/dist.sh '$(DIST)' '$(VERSION)' $(ARCHES)

cluster: build
	@exec packaging/cluster/run.sh bin/warmcached packaging/cluster/nutcracker.yml
