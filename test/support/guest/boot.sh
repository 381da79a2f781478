# Part of guest-run: boots the guest, relays its output and exits with its status.

if [[ $backend == uml ]]; then
  boot=("$kdir/kernel" "mem=${mem}M" "initrd=$run/initrd" "uml_dir=$run" con=null "con0=null,fd:1" ssl=null quiet)
  # Each system call in the guest is a switch between two host processes, which is twice as fast on one CPU.
  # A guest takes a CPU that no other has, and holds its lock until it ends.
  for cpu in $(cpus=$(taskset -cp $$); for range in $(tr , ' ' <<<"${cpus##* }"); do seq "${range%-*}" "${range#*-}"; done); do
    exec 8>"$cache/cpu-$cpu"
    if flock -n 8; then boot=(taskset -c "$cpu" "${boot[@]}"); break; fi
  done
else
  boot=(qemu-system-x86_64 -accel tcg -cpu max -m "$mem" -nodefaults -nic none -display none -no-reboot -serial stdio
    -kernel "$kdir/kernel" -initrd "$run/initrd" -append "console=ttyS0 quiet panic=-1 mitigations=off"
    -virtfs "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
    -virtfs "local,path=$io,mount_tag=io,security_model=none")
fi
# Own session: a dying UML signals its whole process group. timeout holds even if we are killed.
setsid timeout -k 5 "$limit" "${boot[@]}" </dev/null > >(cat >"$run/console") 2>&1 &
guest=$!
tail -c +1 -s 0.1 -f --pid=$guest "$io/stdout" & tail_out=$!
tail -c +1 -s 0.1 -f --pid=$guest "$io/stderr" >&2 & tail_err=$!
rc=0
wait $guest 2>/dev/null || rc=$?
guest=
wait $tail_out $tail_err || :

if [[ -s $io/status ]]; then exit "$(<"$io/status")"; fi
{ echo "guest-run: end of the guest's console:"; grep -avE '^ *\[<|\+0x[0-9a-f]+/0x' "$run/console" | tail -n 40 || :; } >&2
if [[ $rc == 124 || $rc == 137 ]]; then echo "guest-run: time limit of $limit s reached" >&2; exit 124; fi
die "the guest stopped before the command finished"
