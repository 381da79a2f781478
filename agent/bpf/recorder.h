// Who opened each descriptor of one process, and who used it last. lib/trace/bpf/recorder.ts makes and reads the maps.
// A program for a runtime defines `struct frame` and MAX_FRAMES, includes this, and adds its way of walking a stack.
#pragma once
#include "kernel.h"

#define MAX_SYSCALLS 512

// What a system call does to descriptors.
enum role { IGNORED, OPENS, OPENS_PAIR_AT_DI, OPENS_PAIR_AT_R10, MAY_DUPLICATE, SENDS, CLOSES };

struct target {
  u64 lost;
  u64 namespace_device, namespace_inode, pid;
  // Offsets in this kernel's structures, from its BTF.
  u64 task_files, files_fdt, fdtable_fd, file_inode, inode_ino, inode_mode, task_thread, thread_fsbase;
  u8 roles[MAX_SYSCALLS];
};

struct stack {
  // How many of its descriptors were closed or given back, and the longest that it kept one.
  u64 released, longest_hold_ns;
  // The stack that last used a socket after this one.
  u64 successor;
  u64 depth;
  struct frame frames[MAX_FRAMES];
};

// A stack goes by its hash, and 0 is none.
struct descriptor {
  u64 inode;
  u64 opener, opened_ns;
  u64 user, used_ns, uses;
  // Where its user gave it back, or 0 while it is in use.
  u64 pool;
};

extern char target_map, stacks_map, descriptors_map;

INLINE int is_target(struct target *target) {
  struct { u32 pid, tgid; } ids;
  if (get_ns_current_pid_tgid(target->namespace_device, target->namespace_inode, &ids, sizeof ids)) return 0;
  return ids.tgid == target->pid;
}

// This runs at every system call of the host, so the cheapest tests come first.
INLINE enum role role_of(struct target *target, struct syscall_exit *call) {
  if (call->result < 0) return IGNORED;
  u64 number = REGISTER(call, orig_ax);
  if (number >= MAX_SYSCALLS) return IGNORED;
  enum role role = target->roles[number];
  return role != IGNORED && is_target(target) ? role : IGNORED;
}

// current->files->fdt->fd[fd]->f_inode
INLINE u64 inode_of(struct target *target, u32 fd) {
  u64 files = kernel_word(get_current_task() + target->task_files);
  u64 array = kernel_word(kernel_word(files + target->files_fdt) + target->fdtable_fd);
  u64 file = kernel_word(array + 8 * (u64)fd);
  return file ? kernel_word(file + target->file_inode) : 0;
}

INLINE u64 inode_number_of(struct target *target, u32 fd) {
  u64 inode = inode_of(target, fd);
  return inode ? kernel_word(inode + target->inode_ino) : 0;
}

// Under systemd the standard streams are sockets too, and nobody leaks those.
INLINE int is_connection(struct target *target, u32 fd) {
  return fd > 2 && (kernel_word(inode_of(target, fd) + target->inode_mode) & S_IFMT) == S_IFSOCK;
}

INLINE u64 mix(u64 hash, u64 word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 32;
}

// Returns the hash, or 0 if there is no room for another stack.
INLINE u64 keep_stack(struct target *target, struct stack *stack, u64 hash) {
  if (map_lookup_elem(&stacks_map, &hash)) return hash;
  map_update_elem(&stacks_map, &hash, stack, BPF_NOEXIST);
  if (map_lookup_elem(&stacks_map, &hash)) return hash;
  target->lost++;
  return 0;
}

INLINE struct stack *note_hold(u64 hash, u64 since_ns) {
  struct stack *stack = map_lookup_elem(&stacks_map, &hash);
  u64 held_ns = ktime_get_ns() - since_ns;
  if (stack && held_ns > stack->longest_hold_ns) stack->longest_hold_ns = held_ns;
  return stack;
}

INLINE void release(u64 hash, u64 since_ns) {
  struct stack *stack = note_hold(hash, since_ns);
  if (stack) stack->released++;
}

INLINE void forget(u32 fd) {
  struct descriptor *old = map_lookup_elem(&descriptors_map, &fd);
  if (!old) return;
  release(old->opener, old->opened_ns);
  if (!old->pool) release(old->user, old->used_ns);
  map_delete_elem(&descriptors_map, &fd);
}

// Its entry, unless that is of an earlier descriptor with the same number.
INLINE struct descriptor *find_descriptor(struct target *target, u32 fd) {
  struct descriptor *known = map_lookup_elem(&descriptors_map, &fd);
  return known && known->inode == inode_number_of(target, fd) ? known : 0;
}

INLINE struct descriptor *note_opened(struct target *target, u32 fd, u64 opener) {
  forget(fd);
  struct descriptor fresh = {.inode = inode_number_of(target, fd), .opener = opener, .opened_ns = ktime_get_ns()};
  if (map_update_elem(&descriptors_map, &fd, &fresh, BPF_ANY)) target->lost++;
  return map_lookup_elem(&descriptors_map, &fd);
}

INLINE struct descriptor *note_used(struct target *target, u32 fd, u64 user) {
  struct descriptor *descriptor = find_descriptor(target, fd);
  if (!descriptor) descriptor = note_opened(target, fd, 0);
  if (!descriptor) return 0;
  struct stack *previous = descriptor->pool ? 0 : note_hold(descriptor->user, descriptor->used_ns);
  if (previous) previous->successor = user;
  descriptor->user = user;
  descriptor->used_ns = ktime_get_ns();
  descriptor->uses++;
  descriptor->pool = 0;
  return descriptor;
}

// By the time that close returns, another thread may have opened the number again.
INLINE void note_closed(struct target *target, u32 fd) {
  if (!find_descriptor(target, fd)) forget(fd);
}
