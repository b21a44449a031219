/* The checksum, by instruction and by table. */
#include "util/crc.h"
#include "support/rig.h"

/* From RFC 3720, B.4, and the usual check string. */
static void
both_give_the_published_values(void)
{
	uint32_t (*const functions[])(const void *, size_t) = {akv_crc, akv_crc_portable};
	uint8_t zeros[32] = {0};
	uint8_t ones[32];
	uint8_t rising[32];

	for (size_t i = 0; i < sizeof rising; i++)
	{
		ones[i] = 0xff;
		rising[i] = (uint8_t) i;
	}
	for (size_t i = 0; i < LENGTH(functions); i++)
	{
		CHECK_EQ(functions[i]("", 0), 0);
		CHECK_EQ(functions[i]("123456789", 9), 0xe3069283);
		CHECK_EQ(functions[i](zeros, sizeof zeros), 0x8a9136aa);
		CHECK_EQ(functions[i](ones, sizeof ones), 0x62a8ab43);
		CHECK_EQ(functions[i](rising, sizeof rising), 0x46dd794e);
	}
}

static void
both_agree_at_any_length_and_alignment(void)
{
	static char data[3 * AKV_PAGE_BYTES + 8];
	Rng rng = {tap_seed(1)};

	rng_fill(&rng, data, sizeof data);
	for (size_t pages = 0; pages <= 3; pages++)
		for (size_t less = 0; less < 40; less++)
		{
			size_t bytes = pages ? pages * AKV_PAGE_BYTES - less : less;
			const char *start = data + rng_below(&rng, 8);

			CHECK_EQ(akv_crc(start, bytes), akv_crc_portable(start, bytes));
		}
}

static void
every_byte_of_a_page_counts(void)
{
	static uint8_t page[AKV_PAGE_BYTES];
	uint32_t sound = akv_crc(page, sizeof page);

	for (size_t i = 0; i < sizeof page; i++)
	{
		page[i] = (uint8_t) (1U << i % 8);
		CHECK(akv_crc(page, sizeof page) != sound);
		page[i] = 0;
	}
}

int
main(void)
{
	RUN(both_give_the_published_values);
	RUN(both_agree_at_any_length_and_alignment);
	RUN(every_byte_of_a_page_counts);
	return tap_done();
}
