#!/bin/sh
# Usage: image.sh
#
# Prints the folder that holds the test machine's kernel and root filesystem,
# and builds them first if this version of the script has not done so yet.
#
# The machine is Debian's essential packages and systemd. The cloud kernel has
# NVMe, ext4 and the serial ports built in, so it boots with no initramfs,
# modules or udev.
set -eu

cache=${XDG_CACHE_HOME:-$HOME/.cache}/warmcached-vm
image=$cache/$(sha256sum <"$0" | cut -c1-16)
if [ -d "$image" ]; then
	echo "$image"
	exit
fi

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
mkdir -p "$cache"
work=$(mktemp -d "$cache/building.XXXXXX")
trap '$sudo rm -rf --one-file-system "$work"' EXIT
mkdir "$work/image"

cat >"$work/test-agent.service" <<'END'
[Service]
ExecStart=/root/agent /dev/ttyS1
StandardError=journal+console
END

cat >"$work/customize" <<'END'
#!/bin/sh
set -eu
root=$1
cd "$(dirname "$0")"

export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"
apt-get download "$(apt-cache depends linux-image-cloud-amd64 | awk '$1 == "Depends:" { print $2 }')"
dpkg-deb --fsys-tarfile linux-image-*.deb | tar -xO --wildcards './boot/vmlinuz-*' >image/kernel

cp test-agent.service "$root/etc/systemd/system"
chroot "$root" systemctl add-wants multi-user.target test-agent.service
chroot "$root" systemctl mask getty.target timers.target e2scrub_reap.service
echo test >"$root/etc/hostname"
END
chmod +x "$work/customize"

$sudo mmdebstrap --variant=essential --architectures=amd64 --include=systemd-sysv,iproute2 \
	--customize-hook="$work/customize" bookworm "$work/root" >&2
# With a machine id and the update stamps in place, the first boot is like any other.
$sudo chroot "$work/root" sh -c "echo 0123456789abcdef0123456789abcdef >/etc/machine-id; touch /etc/.updated /var/.updated"
truncate -s 4G "$work/image/disk"
$sudo /usr/sbin/mke2fs -q -t ext4 -E lazy_itable_init=0 -d "$work/root" "$work/image/disk"
mv "$work/image" "$image"
echo "$image"
