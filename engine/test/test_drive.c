/* The simulated disk must be as harsh as it claims, or the crash tests prove nothing. */
#include <errno.h>
#include <string.h>

#include "support/drive.h"
#include "support/tap.h"

#define BYTES 8192
#define CUTS 500

static int64_t
write_filled(Drive *drive, char filling, uint64_t offset)
{
	char bytes[BYTES];

	return drive->io.write(drive, memset(bytes, filling, BYTES), BYTES, offset);
}

/* The byte that fills the range, '?' if it is torn, or '-' if the file ends before it does. */
static char
filling_at(Drive *drive, uint64_t offset)
{
	char bytes[BYTES];

	if (drive->io.read(drive, bytes, BYTES, offset) != BYTES)
		return '-';
	return (char) (memcmp(bytes, bytes + 1, BYTES - 1) == 0 ? bytes[0] : '?');
}

/* How many power cuts leave these fillings at the start of the file. */
static unsigned
cuts_leaving(Drive *drive, const char *fillings)
{
	Rng rng = {1};
	unsigned count = 0;

	for (int i = 0; i < CUTS; i++)
	{
		Drive *after = drive_after_power_cut(drive, &rng);
		size_t same = 0;

		while (fillings[same] && filling_at(after, same * BYTES) == fillings[same])
			same++;
		count += !fillings[same];
		drive_free(after);
	}
	return count;
}

static Drive *
drive_with_two_blocks(void)
{
	Drive *drive = drive_create(1);

	CHECK_EQ(write_filled(drive, 'a', 0), BYTES);
	CHECK_EQ(write_filled(drive, 'a', BYTES), BYTES);
	CHECK_EQ(drive->io.sync(drive), 0);
	return drive;
}

static void
power_cuts_drop_reorder_and_tear(void)
{
	Drive *drive = drive_with_two_blocks();

	CHECK_EQ(cuts_leaving(drive, "aa-"), CUTS);
	write_filled(drive, 'b', 0);
	write_filled(drive, 'c', BYTES);
	write_filled(drive, 'd', BYTES);

	const char *outcomes[] = {"aa", "ad", "ba", "bc", "bd", "?d", "b?"};

	for (size_t i = 0; i < LENGTH(outcomes); i++)
		CHECK(cuts_leaving(drive, outcomes[i]) > 0);
	CHECK_EQ(drive->io.sync(drive), 0);
	CHECK_EQ(drive->io.resize(drive, BYTES), 0);
	CHECK(cuts_leaving(drive, "b-") > 0);
	CHECK_EQ(cuts_leaving(drive, "b-") + cuts_leaving(drive, "bd"), CUTS);
	drive_free(drive);
}

static void
a_kill_leaves_writes_at_risk(void)
{
	Drive *drive = drive_with_two_blocks();

	write_filled(drive, 'b', 0);

	Drive *after = drive_after_kill(drive);

	CHECK_EQ(filling_at(after, 0), 'b');
	CHECK(cuts_leaving(after, "aa") > 0);
	CHECK_EQ(after->io.sync(after), 0);
	CHECK_EQ(cuts_leaving(after, "ba"), CUTS);
	drive_free(after);
	drive_free(drive);
}

static void
a_failed_sync_loses_writes_for_good(void)
{
	Drive *drive = drive_with_two_blocks();
	unsigned lost = 0;

	for (int filling = 'b'; filling <= 'z'; filling++)
	{
		write_filled(drive, filling, 0);
		drive->fault = (DriveFault){.calls = DRIVE_SYNC, .count = 1, .error = EIO};
		CHECK_EQ(drive->io.sync(drive), -EIO);
		CHECK_EQ(drive->io.sync(drive), 0);
		CHECK_EQ(filling_at(drive, 0), filling);
		lost += cuts_leaving(drive, (char[]){filling, 0}) == 0;
	}
	CHECK(lost > 0);
	drive_free(drive);
}

static void
faults_and_capacity(void)
{
	Drive *drive = drive_with_two_blocks();

	drive->fault = (DriveFault){.calls = DRIVE_WRITE, .skip = 1, .count = 1, .error = EIO};
	CHECK_EQ(write_filled(drive, 'b', 0), BYTES);
	CHECK_EQ(write_filled(drive, 'b', 0), -EIO);
	CHECK_EQ(write_filled(drive, 'b', 0), BYTES);
	drive->fault = (DriveFault){.calls = DRIVE_WRITE, .count = 1, .error = DRIVE_SHORT};
	CHECK(write_filled(drive, 'c', 0) < BYTES);
	CHECK_EQ(filling_at(drive, 0), '?');

	drive->capacity = drive_size(drive) + 100;
	CHECK_EQ(drive->io.resize(drive, drive->capacity + 1), -ENOSPC);
	CHECK_EQ(write_filled(drive, 'd', drive_size(drive)), 100);
	CHECK_EQ(write_filled(drive, 'd', drive_size(drive)), -ENOSPC);
	drive_free(drive);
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
