#!/usr/bin/perl
# server.pl PORT ON-TERM [TRAIT...]: tells each client when it started, and in its first run never closes a connection.
# Perl starts quickly in the guest.
use strict;
use Socket;
my ($port, $on_term, @traits) = @ARGV;
my %is = map { $_ => 1 } @traits;
my $is_first = mkdir "/run/servers/$port";
my $leaks = $is_first && !$is{healthy};
my $run = "run $$-" . time;
my (@kept, $bus);
$0 = "server$port";
$SIG{PIPE} = 'IGNORE';

sub listener {
  socket my $listener, AF_INET, SOCK_STREAM, 0;
  setsockopt $listener, SOL_SOCKET, SO_REUSEADDR, 1;
  bind $listener, pack_sockaddr_in($_[0], INADDR_ANY) or die "bind: $!";
  listen $listener, 16;
  $listener;
}
sub notify {
  socket my $manager, AF_UNIX, SOCK_DGRAM, 0;
  send $manager, $_[0], 0, pack_sockaddr_un($ENV{NOTIFY_SOCKET});
}
sub await_file { select undef, undef, undef, 0.2 until -e $_[0] }

sleep 12 if $is{slow} && !$is_first;
my $listener;
if ($ENV{LISTEN_FDS}) { open $listener, '+<&=', 3 } else { $listener = listener($port) }
my $random = $is{random} && $is_first && listener(0);
exit if $is{forks} && fork;
exec 'sleep', 'infinity' if $is{orphan} && $is_first && !fork && fcntl $listener, 2, 0;
notify 'READY=1' if $is{notifies};
if ($is{dbus}) {
  require Net::DBus;
  ($bus = Net::DBus->system)->export_service("test.server$port");
}

my %reactions = (
  exits => sub { exit },
  dies => sub { $SIG{TERM} = 'DEFAULT'; kill TERM => $$ },
  ignores => sub { },
  reloads => sub { ($leaks, @kept) = 0 },
  hangs => sub { @kept = (); close $listener; sleep while 1 },
  drains => sub { ($leaks, @kept) = 0; alarm 25 },
  saves => sub { mkdir "/run/servers/$port/saving"; await_file "/run/servers/$port/go"; mkdir "/run/servers/$port/saved"; exit },
);
$SIG{ALRM} = sub { exit };
$SIG{TERM} = sub {
  if ($on_term eq 'exits' || $on_term eq 'dies') {
    notify 'STOPPING=1' if $is{announces};
    $bus->get_connection->disconnect if $bus;
    sleep 1 if $bus || $is{announces};
  }
  $reactions{$on_term}->();
};

while (1) {
  accept my $client, $listener or next;
  syswrite $client, "$run\n";
  push @kept, $client if $leaks;
}
