# Part of guest-run: unpacks the Debian packages that the guest needs. Sets layer and busybox.

# apt with package lists of our own, so that the host's are neither needed nor changed.
apt_opts=(-o "Dir::State::Lists=$cache/lists" -o "Dir::Cache=$cache/apt" -o APT::Sandbox::User=root)
apt_update() {
  [[ ! -e $run/updated ]] || return 0
  mkdir -p "$cache/lists/partial" "$cache/apt/archives/partial"
  apt-get "${apt_opts[@]}" -qq -o APT::Update::Post-Invoke::= update >&2
  touch "$run/updated"
}

# unpack DEST PACKAGE...: Debian 12 packages still ship /bin, /sbin and /lib; fold them into /usr.
unpack() {
  local dest=$1 debs deb d; shift
  debs=$(mktemp -d "$run/debs.XXXXXX")
  (cd "$debs" && apt-get "${apt_opts[@]}" -qq download "$@" >&2)
  mkdir -p "$dest/etc"
  for d in bin sbin lib lib64; do mkdir -p "$dest/usr/$d"; ln -sfn "usr/$d" "$dest/$d"; done
  for deb in "$debs"/*.deb; do dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C "$dest"; done
}

# What the guest needs and the host lacks. That depends on what the host has, hence the key.
read -ra packages <<<"nfs-kernel-server iptables iproute2 kmod procps netbase e2fsprogs systemd dbus ${GUEST_PACKAGES-}"
layer=$cache/layer-$({ echo "${packages[*]}"; cat /var/lib/dpkg/status; } | sha256sum | cut -c1-12)
if [[ ! -d $layer ]]; then
  echo "guest-run: unpacking guest packages" >&2
  apt_update
  missing=$(apt-get "${apt_opts[@]}" -s install --no-install-recommends --no-upgrade "${packages[@]}" | awk '/^Inst /{print $2}')
  # shellcheck disable=SC2086
  unpack "$run/layer" busybox-static $missing
  mv "$run/layer" "$layer"
fi
busybox=$layer/usr/bin/busybox
