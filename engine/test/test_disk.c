/* The simulated disk must be as harsh as it claims, or the crash tests prove nothing. */
#include <errno.h>
#include <string.h>

#include "support/disk.h"
#include "support/tap.h"

#define BYTES 8192
#define CUTS 500

static int64_t
write_filled(Disk *disk, char filling, uint64_t offset)
{
	char bytes[BYTES];

	return disk->io.write(disk, memset(bytes, filling, BYTES), BYTES, offset);
}

/* The byte that fills the range, '?' if it is torn, or '-' if the file ends before it does. */
static char
filling_at(Disk *disk, uint64_t offset)
{
	char bytes[BYTES];

	if (disk->io.read(disk, bytes, BYTES, offset) != BYTES)
		return '-';
	return (char) (memcmp(bytes, bytes + 1, BYTES - 1) == 0 ? bytes[0] : '?');
}

/* How many power cuts leave these fillings at the start of the file. */
static unsigned
cuts_leaving(Disk *disk, const char *fillings)
{
	Rng rng = {1};
	unsigned count = 0;

	for (int i = 0; i < CUTS; i++)
	{
		Disk *after = disk_after_power_cut(disk, &rng);
		size_t same = 0;

		while (fillings[same] && filling_at(after, same * BYTES) == fillings[same])
			same++;
		count += !fillings[same];
		disk_free(after);
	}
	return count;
}

static Disk *
disk_with_two_blocks(void)
{
	Disk *disk = disk_create(1);

	CHECK_EQ(write_filled(disk, 'a', 0), BYTES);
	CHECK_EQ(write_filled(disk, 'a', BYTES), BYTES);
	CHECK_EQ(disk->io.sync(disk), 0);
	return disk;
}

static void
power_cuts_drop_reorder_and_tear(void)
{
	Disk *disk = disk_with_two_blocks();

	CHECK_EQ(cuts_leaving(disk, "aa-"), CUTS);
	write_filled(disk, 'b', 0);
	write_filled(disk, 'c', BYTES);
	write_filled(disk, 'd', BYTES);

	const char *outcomes[] = {"aa", "ad", "ba", "bc", "bd", "?d", "b?"};

	for (size_t i = 0; i < LENGTH(outcomes); i++)
		CHECK(cuts_leaving(disk, outcomes[i]) > 0);
	CHECK_EQ(disk->io.sync(disk), 0);
	CHECK_EQ(disk->io.resize(disk, BYTES), 0);
	CHECK(cuts_leaving(disk, "b-") > 0);
	CHECK_EQ(cuts_leaving(disk, "b-") + cuts_leaving(disk, "bd"), CUTS);
	disk_free(disk);
}

static void
a_kill_leaves_writes_at_risk(void)
{
	Disk *disk = disk_with_two_blocks();

	write_filled(disk, 'b', 0);

	Disk *after = disk_after_kill(disk);

	CHECK_EQ(filling_at(after, 0), 'b');
	CHECK(cuts_leaving(after, "aa") > 0);
	CHECK_EQ(after->io.sync(after), 0);
	CHECK_EQ(cuts_leaving(after, "ba"), CUTS);
	disk_free(after);
	disk_free(disk);
}

static void
a_failed_sync_loses_writes_for_good(void)
{
	Disk *disk = disk_with_two_blocks();
	unsigned lost = 0;

	for (char filling = 'b'; filling <= 'z'; filling++)
	{
		write_filled(disk, filling, 0);
		disk->fault = (DiskFault){.calls = DISK_SYNC, .count = 1, .error = EIO};
		CHECK_EQ(disk->io.sync(disk), -EIO);
		CHECK_EQ(disk->io.sync(disk), 0);
		CHECK_EQ(filling_at(disk, 0), filling);
		lost += cuts_leaving(disk, (char[]){filling, 0}) == 0;
	}
	CHECK(lost > 0);
	disk_free(disk);
}

static void
faults_and_capacity(void)
{
	Disk *disk = disk_with_two_blocks();

	disk->fault = (DiskFault){.calls = DISK_WRITE, .skip = 1, .count = 1, .error = EIO};
	CHECK_EQ(write_filled(disk, 'b', 0), BYTES);
	CHECK_EQ(write_filled(disk, 'b', 0), -EIO);
	CHECK_EQ(write_filled(disk, 'b', 0), BYTES);
	disk->fault = (DiskFault){.calls = DISK_WRITE, .count = 1, .error = DISK_SHORT};
	CHECK(write_filled(disk, 'c', 0) < BYTES);
	CHECK_EQ(filling_at(disk, 0), '?');

	disk->capacity = disk_size(disk) + 100;
	CHECK_EQ(disk->io.resize(disk, disk->capacity + 1), -ENOSPC);
	CHECK_EQ(write_filled(disk, 'd', disk_size(disk)), 100);
	CHECK_EQ(write_filled(disk, 'd', disk_size(disk)), -ENOSPC);
	disk_free(disk);
}

int
main(void)
{
	RUN(power_cuts_drop_reorder_and_tear);
	RUN(a_kill_leaves_writes_at_risk);
	RUN(a_failed_sync_loses_writes_for_good);
	RUN(faults_and_capacity);
	return tap_done();
}
