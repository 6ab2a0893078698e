#!/bin/sh
# Installs the station from the boot partition. systemd runs this as root at each boot until it has
# taken its hook off cmdline.txt, and then reboots. A power cut at any step only repeats the work.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C.UTF-8
umask 022
bundle=$(cd "$(dirname "$0")" && pwd)
software=/opt/seisdial
home=/var/lib/seisdial

fail() {
    echo "$*" >&2
    exit 1
}

# put MODE PATH: standard input becomes PATH, whole or not at all.
put() {
    mkdir -p "$(dirname "$2")"
    (umask 077 && cat >"$2.new")
    chmod "$1" "$2.new"
    sync "$2.new"
    mv -f "$2.new" "$2"
}

check() {
    echo "Checking the files"
    sha256sum --check --quiet SHA256SUMS || fail "The card is damaged; provision it again."
    [ "$(dpkg --print-architecture)" = arm64 ] || fail "This system is not arm64; flash one that is."
    # shellcheck disable=SC1091
    release=$(. /etc/os-release && echo "$VERSION_CODENAME")
    [ -d "$release" ] || fail "There are no wheels for $release; provision with --release $release."
}

# Two slots take turns, so that a failed update leaves the old software running.
unpack() {
    slot=$software/a
    [ "$(readlink $software/current)" != a ] || slot=$software/b
    rm -rf "$slot"
    mkdir -p "$slot/lib"
    python=/usr/bin/python3 libraries=
    if ! $python -c 'import ctypes, json' 2>/dev/null; then
        [ -f "$release/python.tar.gz" ] || fail "This system has no python3; flash a stock one."
        echo "Unpacking Python"
        mkdir "$slot/runtime"
        tar -xzf "$release/python.tar.gz" -C "$slot/runtime" --warning=no-timestamp
        python=$(echo "$slot"/runtime/bin/python3.*) libraries=$slot/runtime/lib/aarch64-linux-gnu
        # The system's own libraries go first, above all its libc.
        for library in "$libraries"/*; do
            [ ! -e "/lib/aarch64-linux-gnu/${library##*/}" ] || rm "$library"
        done
    fi
    put 755 "$slot/python" <<END
#!/bin/sh
${libraries:+export LD_LIBRARY_PATH=$libraries}
PYTHONPATH=$slot/lib exec $python -P -S "\$@"
END
    echo "Unpacking the wheels"
    for wheel in "$release"/*.whl; do
        "$slot/python" -m zipfile --extract "$wheel" "$slot/lib"
    done
    # This also leaves the bytecode, which the agent may not write.
    echo "Trying the software"
    "$slot/python" -m station_agent.provision.selftest "$bundle/home"
}

settle() {
    echo "Setting up the user, the home and the service"
    put 644 /etc/sysusers.d/seisdial.conf <<END
u seisdial - "Seisdial station" $home
$(for group in dialout gpio i2c spi video; do echo "m seisdial $group"; done)
END
    systemd-sysusers /etc/sysusers.d/seisdial.conf
    install -d -m 700 $home
    (cd home && find . -type f) | while read -r name; do
        # FAT keeps no modes, so scripts are known by how they begin.
        mode=600
        [ "$(head -c 2 "home/$name" | tr -d '\0')" != '#!' ] || mode=700
        put $mode "$home/$name" <"home/$name"
    done
    chown -hR seisdial: $home

    put 755 /usr/local/bin/seisdial-station <seisdial-station
    put 644 /etc/systemd/system/seisdial-station.service <seisdial-station.service
    put 644 /etc/udev/rules.d/99-seisdial.rules <seisdial.rules
    # A hung or panicked kernel restarts. The Pi's watchdog counts to 15 s at most.
    printf '[Manager]\nRuntimeWatchdogSec=15\n' | put 644 /etc/systemd/system.conf.d/seisdial.conf
    echo 'kernel.panic = 10' | put 644 /etc/sysctl.d/90-seisdial.conf
    printf '[Journal]\nSystemMaxUse=32M\n' | put 644 /etc/systemd/journald.conf.d/seisdial.conf

    ln -sf /dev/null /etc/systemd/system/serial-getty@.service
    # Debian writes cmdline.txt anew from this file, at its first boot and with each kernel.
    defaults=/etc/default/raspi-firmware
    if [ -f $defaults ] && ! ls ../kernel*.img >/dev/null 2>&1; then
        { sed '/^CONSOLES=/d' $defaults && echo 'CONSOLES="tty0"'; } | put 644 $defaults
    fi

    sync
    ln -sfn "${slot##*/}" $software/next
    mv -fT $software/next $software/current
    systemctl --no-reload enable seisdial-station.service
    sync
    echo "Installed."
}

# Spaces take the hook's place: one sector changes, and nothing else that a power cut could tear.
unhook() {
    grep -q 'systemd\.run=[^ ]*/seisdial/install\.sh' ../cmdline.txt || return 0
    line=$(sed -E 's/ systemd\.(run[a-z_]*|unit)=[^ ]*//g' ../cmdline.txt)
    printf "%-$(($(wc -c <../cmdline.txt) - 1))s\n" "$line" |
        dd of=../cmdline.txt conv=notrunc,fsync status=none
}

cd "$bundle"
if [ "${1:-}" = steps ]; then  # a process of its own, so that `set -e` holds within it
    check
    unpack
    settle
    exit
fi

# If the hook cannot be taken off, a reboot would only come here again.
trap '[ $? = 0 ] || systemctl --no-block start multi-user.target' EXIT
if [ -f SHA256SUMS ]; then
    { sh ./install.sh steps 2>&1 || echo "NOT INSTALLED. Mend the cause and provision again."; } |
        tee /run/seisdial-install.log
    cp /run/seisdial-install.log install.log || true
    rm SHA256SUMS
    sync
fi
[ ! -f home/station.key ] || shred --iterations=1 --zero home/station.key
[ ! -f home/station.toml ] || shred --iterations=1 --zero home/station.toml
rm -rf ./*/
sync
unhook
