#!/usr/bin/perl
# A service that leaks three sockets in its first run, and is healthy in later ones. Perl starts quickly in the guest.
use IO::Socket::INET;
my $mark = "$ENV{RUNTIME_DIRECTORY}/leaked";
my $listener = IO::Socket::INET->new(Listen => 5, LocalAddr => '127.0.0.1') or die $!;
my @leaked = map {
  my $client = IO::Socket::INET->new('127.0.0.1:' . $listener->sockport) or die $!;
  $listener->accept->close;
  $client;
} -e $mark ? () : 1 .. 3;
open my $file, '>', $mark or die $!;
sleep;
