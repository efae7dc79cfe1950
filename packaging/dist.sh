#!/bin/sh
# Usage: dist.sh FOLDER VERSION ARCH...
#
# Builds a tarball and a .deb for each architecture, and their checksums.
# `make dist` runs it from the top of the tree, with the man pages in bin/man.
set -eu
umask 022

out=$1 version=$2
shift 2
# To dpkg a hyphen starts a Debian revision; a tilde sorts 1.0-rc1 before 1.0.
deb_version=$(echo "$version" | tr - '~')

if ! command -v dpkg-deb >/dev/null; then
	echo "make dist needs dpkg-deb: install dpkg" >&2
	exit 1
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# licences prints those of all that is linked into the programs.
licences() {
	printf '== Go ==\n\n'
	cat "$($GO env GOROOT)/LICENSE"
	GOOS=linux $GO list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... |
		sort -u | while read -r module folder; do
		printf '\n== %s ==\n\n' "$module"
		find "$folder" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) |
			sort | while read -r file; do cat "$file"; done
	done
}

# tarball NAME ARCH leaves its tree in $work/NAME, laid out like a PREFIX.
tarball() {
	tree=$work/$1
	CGO_ENABLED=0 GOOS=linux GOARCH=$2 $GO build -trimpath -ldflags "-s -w $GO_LDFLAGS" -o "$tree/bin/" ./cmd/...
	install -D -m 644 -t "$tree/share/man/man1" bin/man/*.1
	install -D -m 644 -t "$tree/share/doc/warmcached" CHANGELOG.md docs/*.md docs/*.png docs/*.svg
	install -D -m 644 -t "$tree/share/doc/warmcached/contributing" docs/contributing/*.md
	install -D -m 644 -t "$tree/share/doc/warmcached/examples" packaging/cluster/nutcracker.yml packaging/kubernetes/*.yaml
	install -D -m 644 -t "$tree/share/warmcached" packaging/monitoring/*
	packaging/completion/install.sh install "$tree/share"
	licences >"$tree/share/doc/warmcached/third-party"
	{ cat LICENSE && printf '\nThe file third-party has the terms of the libraries in the programs.\n'; } >"$tree/share/doc/warmcached/copyright"
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" \
		-I 'gzip -n' -cf "$work/$1.tar.gz" "$1"
}

# deb NAME ARCH adds the service to the tarball's tree.
deb() {
	root=$work/root-$2
	mkdir "$root"
	mv "$work/$1" "$root/usr"
	mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"
	install -D -m 644 packaging/warmcached.conf "$root/etc/warmcached.conf"
	install -D -m 644 packaging/systemd/warmcached.service "$root/usr/lib/systemd/system/warmcached.service"
	install -D -m 755 packaging/systemd/control.sh "$root/usr/libexec/warmcached/control"
	install -D -m 644 packaging/systemd/sysusers.conf "$root/usr/lib/sysusers.d/warmcached.conf"
	install -D -m 644 packaging/systemd/tmpfiles.conf "$root/usr/lib/tmpfiles.d/warmcached.conf"
	install -D -m 644 packaging/deb/lintian-overrides "$root/usr/share/lintian/overrides/warmcached"
	packaging/deb/changelog.sh "$deb_version" "$MAINTAINER" "$SOURCE_DATE_EPOCH" <CHANGELOG.md >"$root/usr/share/doc/warmcached/changelog"
	gzip -9n "$root"/usr/share/man/man1/*.1 "$root/usr/share/doc/warmcached/changelog"

	install -D -m 755 -t "$root/DEBIAN" packaging/deb/postinst packaging/deb/prerm packaging/deb/postrm
	echo /etc/warmcached.conf >"$root/DEBIAN/conffiles"
	(cd "$root" && find usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
	maintainer=$(printf '%s' "$MAINTAINER" | sed 's/[&|\\]/\\&/g')
	sed -e "s|@VERSION@|$deb_version|; s|@ARCH@|$2|; s|@MAINTAINER@|$maintainer|" \
		-e "s|@SIZE@|$(du -sk --apparent-size "$root" | cut -f1)|" packaging/deb/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$work/$1.deb" >/dev/null
}

for arch; do
	name=warmcached_${version}_$arch
	tarball "$name" "$arch"
	deb "$name" "$arch"
done
(cd "$work" && sha256sum -- *.deb *.tar.gz >SHA256SUMS)
mkdir -p "$out"
mv "$work"/*.deb "$work"/*.tar.gz "$work/SHA256SUMS" "$out"
cat "$out/SHA256SUMS"
