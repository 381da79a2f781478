# Part of guest-run: fetches a kernel that runs here. Sets backend, kdir and modules.

# Each kernel directory ends up with `kernel` and `modules/VERSION`.
get_uml() {
  [[ ! -d $cache/uml ]] || return 0
  apt_update
  unpack "$run/k" user-mode-linux
  mkdir "$run/uml"
  mv "$run/k/usr/bin/linux.uml" "$run/uml/kernel"
  mv "$run/k/usr/lib/uml/modules" "$run/uml/modules"
  rm -rf "$run/k"
  mv "$run/uml" "$cache/uml"
}
get_qemu() {
  if ! command -v qemu-system-x86_64 >/dev/null; then
    apt_update
    DEBIAN_FRONTEND=noninteractive apt-get "${apt_opts[@]}" -qq -y install --no-install-recommends qemu-system-x86 >&2
  fi
  [[ ! -d $cache/qemu ]] || return 0
  apt_update
  unpack "$run/k" "$(apt-cache "${apt_opts[@]}" depends linux-image-amd64 | awk '/Depends: linux-image/{print $2}')"
  local version; version=$(ls "$run/k/usr/lib/modules")
  rm -rf "$run/k/usr/lib/modules/$version"/kernel/{sound,drivers/{gpu,media,net,scsi,usb,infiniband}}
  ln -s "$(PATH=$layer/usr/bin:/usr/bin:/bin command -v kmod)" "$run/depmod"
  "$run/depmod" -b "$run/k" "$version"
  mkdir "$run/qemu"
  mv "$run/k/boot/vmlinuz-$version" "$run/qemu/kernel"
  mv "$run/k/usr/lib/modules" "$run/qemu/modules"
  rm -rf "$run/k"
  mv "$run/qemu" "$cache/qemu"
}
# UML depends on the host's ptrace and CPU, so try it: can it run one program?
uml_works() {
  local ok; ok=$cache/uml/ok-$({ uname -r; grep -m1 ^flags /proc/cpuinfo; } | sha256sum | cut -c1-12)
  [[ ! -e $ok ]] || return 0
  { setsid -w timeout -k 2 20 "$cache/uml/kernel" mem=256M root=/dev/root rootfstype=hostfs rootflags=/ ro \
    con=null con0=null,fd:1 "uml_dir=$run" quiet "init=$busybox" -- sh -c '"echo uml-$((6*7)); poweroff -nf"' \
    </dev/null 9>&- | cat >"$run/probe"; } 2>/dev/null || :
  grep -q uml-42 "$run/probe" && touch "$ok"
}

if [[ $backend != qemu ]]; then get_uml; fi
if [[ $backend == auto ]]; then
  if uml_works; then backend=uml; else
    echo "guest-run: User Mode Linux does not run here; using qemu, which is much slower" >&2
    backend=qemu
  fi
fi
if [[ $backend == qemu ]]; then get_qemu; fi
kdir=$cache/$backend
modules=$(echo "$kdir"/modules/*)
