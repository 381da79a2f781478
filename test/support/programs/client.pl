#!/usr/bin/perl
# client.pl PORT...: prints each port with its server's greeting, or `down`. From 8000 up, it asks by HTTP.
use strict;
use Socket;
$SIG{PIPE} = 'IGNORE';
for my $port (@ARGV) {
  socket my $server, AF_INET, SOCK_STREAM, 0;
  setsockopt $server, SOL_SOCKET, SO_RCVTIMEO, pack 'l!l!', $ENV{WAIT} // 30, 0;
  my $answer = connect($server, pack_sockaddr_in($port, INADDR_LOOPBACK)) && do {
    syswrite $server, "GET / HTTP/1.0\r\n\r\n" if $port >= 8000;
    $port >= 8000 ? (<$server>)[-1] : scalar <$server>;
  };
  chomp $answer;
  print "$port ", $answer || 'down', "\n";
}
