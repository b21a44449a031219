# A WAL record of acikv's that passes its checksum but makes no sense gives an error with its position.
use strict;
use warnings;

use AcikvNode;
use Copies;
use PostgreSQL::Test::Utils;
use Test::More;

use constant { RMGR => 171, PAGE_HEADER_BYTES => 40, SEGMENT_BYTES => 1 << 20 };
my %KINDS = (SET => 0x00, LOAD => 0x10, CREATE => 0x20, DROP => 0x30, CONFLICT => 0x40, CHANGE => 0x50);

my $node = AcikvNode->launch('main',
	conf => "wal_level = logical\nmax_wal_senders = 2\nmax_replication_slots = 2\nacikv.wal = on");
create_tables($node);
$node->sql("SELECT pg_create_logical_replication_slot('slot', 'pgoutput'); CREATE PUBLICATION p");
my $database = $node->sql("SELECT oid FROM pg_database WHERE datname = 'postgres'");

# Each forgery takes the place of all that is in a new segment.
$node->sql('CHECKPOINT; SELECT pg_switch_wal()');
my ($segment, $start, $xid) = split /\|/, $node->sql(
	q{SELECT pg_walfile_name(lsn), lsn - (pg_walfile_name_offset(lsn)).file_offset, txid_current()
	FROM pg_logical_emit_message(true, 'filler', '') lsn});
$node->stop('immediate');
my $original = $node->backup_dir . '/original';
copy_directory($node->data_dir, $original);

sub crc32c
{
	my $crc = 0xFFFFFFFF;

	for my $byte (unpack 'C*', $_[0])
	{
		$crc ^= $byte;
		$crc = $crc >> 1 ^ ($crc & 1 ? 0x82F63B78 : 0) for 1 .. 8;
	}
	return $crc ^ 0xFFFFFFFF;
}

sub position { return sprintf '0/%X', hex($start =~ s{^0/}{}r) + PAGE_HEADER_BYTES + $_[0]; }

# Recovers through a short record, and returns where it ends.
sub recover_through
{
	my ($info, $data, $writer) = @_;
	my $path = $node->data_dir . "/pg_wal/$segment";

	$node->stop('immediate');
	copy_directory($original, $node->data_dir);
	chmod 0700, $node->data_dir;

	my ($page_header, $previous) = unpack 'a' . PAGE_HEADER_BYTES . ' x8 Q', slurp_file($path);
	my $body = pack 'C C/a', 255, $data;
	my $header = pack 'L L Q C C x2', 24 + length $body, $writer // $xid, $previous, $info, RMGR;
	my $record = pack 'a* L a* x!8', $header, crc32c($body . $header), $body;

	unlink $path;
	append_to_file($path, pack 'a' . SEGMENT_BYTES, $page_header . $record);
	$node->start;
	return position(length $record);
}

recover_through($KINDS{DROP}, pack 'Q', 99 << 24 | 9);
$node->sql_is('SELECT count(*) FROM t', 1000, 'a sound forgery is replayed');

# Entries start with their kind and lock mode, and whether a keyspace follows.
for (
	[ 'an entry of no kind',           $KINDS{SET},      "\x07" ],
	[ 'a key that outruns the record', $KINDS{SET},      "\x19\x20abc" ],
	[ 'a number without end',          $KINDS{SET},      "\x59" . "\xFF" x 20 ],
	[ 'a set of no transaction',       $KINDS{SET},      "\x19\x01k\x01v", 0 ],
	[ 'a lock in a load',              $KINDS{LOAD},     "\x1C\x01k" ],
	[ 'a keyspace with no id',         $KINDS{CREATE},   "\0" x 8 ],
	[ 'a short conflict',              $KINDS{CONFLICT}, 'x' ],
	[ 'a record of no kind',           0xF0,             'x' ])
{
	my ($name, @record) = @$_;
	my $offset = -s $node->logfile;
	my $end = recover_through(@record);

	ok($node->log_contains(qr/cannot follow the WAL\n.*DETAIL: .* ends at $end /, $offset),
		"$name: recovery reports its position");
	$node->messages_like('TABLE t', refusal('XX001', qr/ends at $end /), '... and so does a query');
}
my $store = slurp_file($node->store_directory . '/store');
$node->restart;
refused_ok($node, refusal('55000', qr/is stale/), 'after a restart');
ok(slurp_file($node->store_directory . '/store') eq $store, '... and the store is as it was');

# Only logical decoding reads these.
sub change { return pack 'L6 a*', 1663, $database, 1, @_; }
sub tuple { return pack 'x18 S S C x', @_; }

my $decode = "SELECT count(*) FROM pg_logical_slot_peek_binary_changes('slot', NULL, NULL,
	'proto_version', '1', 'publication_names', 'p')";
my $advance = "CHECKPOINT; SELECT pg_replication_slot_advance('slot', pg_current_wal_lsn())";

recover_through($KINDS{CHANGE}, change(0, 0, 24, tuple(0, 0, 24)));
is($node->messages($decode), '', 'a sound forgery is decoded');

for (
	[ 'a short change',                 'x' ],
	[ 'an insert with no row',          change(0, 0, 0,  '') ],
	[ 'a header that outruns its row',  change(0, 0, 24, tuple(1, 0, 200)) ],
	[ 'more nulls than a header holds', change(0, 0, 24, tuple(1000, 1, 24)) ],
	[ 'a change by no transaction',     change(0, 0, 24, tuple(0, 0, 24)), 0 ])
{
	my ($name, @record) = @$_;

	recover_through($KINDS{CHANGE}, @record);
	$node->messages_like($decode, qr/ERROR:  XX001: acikv record at @{[ position(0) ]} is damaged/,
		"$name: decoding reports its position");
	is($node->messages("$advance; $advance; $decode; TABLE t"), '', '... and can be taken past it');
}

done_testing();
