# Part of guest-run: packs inside/ with busybox, early modules and the command. Sets io.

rd=$run/rd io=${GUEST_IO:-$run/io}
mkdir -p "$rd"/{bin,mod,files} "$io"
cp "$busybox" "$rd/bin/busybox"
: >"$io/stdout"; : >"$io/stderr"

early=(overlay)
if [[ $backend == qemu ]]; then early+=(virtio_pci 9pnet_virtio 9p); fi
add_module() { # dependencies first
  local path deps dep
  read -r path deps < <(grep -E "(^|/)$1\.ko:" "$modules/modules.dep") || die "no kernel module $1"
  [[ ! -e $rd/mod/$1.ko ]] || return 0
  for dep in $deps; do add_module "$(basename "$dep" .ko)"; done
  cp "$modules/${path%:}" "$rd/mod/$1.ko"
  echo "$1" >>"$rd/mod/order"
}
for m in "${early[@]}"; do add_module "$m"; done

node_bin=$(dirname "$node")
node_tree=$node_bin
if [[ -d $node_bin/../lib/node_modules ]]; then node_tree=$(dirname "$node_bin"); fi
quote() { printf "'%s'" "${1//\'/\'\\\'\'}"; }
for v in backend systemd dir io layer modules node_bin node_tree; do echo "$v=$(quote "${!v}")"; done >"$rd/files/config"
printf '%s\n' "$cmd" >"$rd/files/command"
cp "$here/inside/init" "$rd/"
cp "$here"/inside/{main,guest-nfsd,start-systemd} "$rd/files/"
chmod +x "$rd/init"
(cd "$rd" && find . | "$busybox" cpio -o -H newc 2>/dev/null) >"$run/initrd"
