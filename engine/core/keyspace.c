/* The calls that create, drop and describe keyspaces. */
#include "core/tidy.h"

/* Creating sweeps by itself once this many places wait for it, in case no persist comes. */
#define MAX_UNSWEPT 4096

static void
describe(AkvStore *store, const Keyspace *keyspace, AkvKeyspaceInfo *info)
{
	uint64_t pages = akv_get_shared(
		&store->shadow.owned[OWNER_KEYSPACES + (keyspace - store->directory.keyspaces)]);

	info->id = keyspace->id;
	memcpy(info->label, keyspace->label, sizeof(info->label));

	/* Clients add their counts late, so one may dip below zero for a moment. */
	int64_t records = (int64_t) akv_get_shared(&keyspace->records);
	int64_t tombstones = (int64_t) akv_get_shared(&keyspace->tombstones);

	info->records = (uint64_t) AKV_MAX(records, 0);
	info->tombstones = (uint64_t) AKV_MAX(tombstones, 0);
	info->bytes = pages * AKV_PAGE_BYTES + akv_get_shared(&keyspace->skip_bytes);
}

bool
akv_keyspace_info(AkvStore *store, AkvKeyspace id, AkvKeyspaceInfo *info)
{
	akv_latch(&store->directory.latch);

	const Keyspace *keyspace = akv_directory_find(&store->directory, id);

	if (keyspace != NULL)
		describe(store, keyspace, info);
	akv_unlatch(&store->directory.latch);
	return keyspace != NULL;
}

bool
akv_keyspace_next(AkvStore *store, uint32_t *position, AkvKeyspaceInfo *info)
{
	while (*position < akv_get_shared(&store->directory.end))
	{
		AkvKeyspace id = akv_get_shared(&store->directory.keyspaces[(*position)++].id);

		if (id != 0 && akv_keyspace_info(store, id, info))
			return true;
	}
	return false;
}

uint64_t *
akv_keyspace_words(AkvStore *store, AkvKeyspace id)
{
	Keyspace *keyspace = akv_directory_find(&store->directory, id);

	return keyspace != NULL ? keyspace->host_words : NULL;
}

static AkvStatus
sweep(AkvClient *client)
{
	uint32_t pages;

	AKV_TRY(akv_close_tidied(client, &pages));
	return akv_open_gate(client, AKV_OK);
}

static AkvKeyspace
find_label(const Directory *directory, const uint8_t *label)
{
	assert(akv_is_latched(&directory->latch));
	for (uint32_t place = 0; place < directory->end; place++)
	{
		const Keyspace *keyspace = &directory->keyspaces[place];

		if (keyspace->id != 0 && memcmp(keyspace->label, label, sizeof(keyspace->label)) == 0)
			return keyspace->id;
	}
	return 0;
}

/* Gives 0 if there is no such keyspace, or no place for one. */
static AkvStatus
find_or_add(AkvClient *client, const uint8_t *label, bool find, bool add, AkvKeyspace *id)
{
	Directory *directory = &client->store->directory;

	AKV_TRY(akv_enter_gate(client));
	akv_latch(&directory->latch);
	*id = find ? find_label(directory, label) : 0;
	if (*id == 0 && add)
	{
		akv_mark_changed(client->store);
		*id = akv_directory_add(directory, label);
	}
	akv_unlatch(&directory->latch);
	return akv_leave_gate(client, AKV_OK);
}

static AkvStatus
create(AkvClient *client, const uint8_t *label, bool unique, AkvKeyspace *id)
{
	Directory *directory = &client->store->directory;

	if (akv_get_shared(&directory->dropped) >= MAX_UNSWEPT)
		AKV_TRY(sweep(client));
	for (;;)
	{
		AKV_TRY(find_or_add(client, label, unique, true, id));
		if (*id != 0)
			return AKV_OK;
		if (akv_get_shared(&directory->dropped) == 0)
			return akv_fail(akv_client_error(client), AKV_LIMIT,
							"the store has its limit of %u keyspaces", directory->capacity);
		AKV_TRY(sweep(client));
	}
}

AkvStatus
akv_keyspace_create(AkvClient *client, const uint8_t *label, AkvKeyspace *id)
{
	return create(client, label, false, id);
}

/* AKV_AGAIN if the place needs a sweep first. */
static AkvStatus
take_place(AkvClient *client, AkvKeyspace id, const uint8_t *label)
{
	Directory *directory = &client->store->directory;
	Keyspace *keyspace = &directory->keyspaces[akv_place_of(id)];

	AKV_TRY(akv_enter_gate(client));
	akv_mark_changed(client->store);
	akv_latch(&directory->latch);
	if (keyspace->id != id && keyspace->id != 0)
		akv_directory_drop(directory, keyspace);
	if (keyspace->tree.kind == 0)
		akv_directory_add_at(directory, id, label);

	AkvStatus status = keyspace->id == id ? AKV_OK : AKV_AGAIN;

	akv_unlatch(&directory->latch);
	return akv_leave_gate(client, status);
}

AkvStatus
akv_keyspace_recreate(AkvClient *client, AkvKeyspace id, const uint8_t *label)
{
	AkvStatus status;

	if (id >> KEYSPACE_PLACE_BITS == 0 || id > INT64_MAX ||
		akv_place_of(id) >= client->store->directory.capacity)
		return akv_fail(akv_client_error(client), AKV_INVALID, "%llu is no keyspace's id",
						(unsigned long long) id);
	while ((status = take_place(client, id, label)) == AKV_AGAIN)
		AKV_TRY(sweep(client));
	return status;
}

AkvStatus
akv_keyspace_open(AkvClient *client, const char *name, bool may_create, AkvKeyspace *id)
{
	uint8_t label[AKV_MAX_NAME_BYTES] = {0};

	if (name == NULL || id == NULL)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a keyspace needs a name");
	if (strlen(name) > sizeof(label))
		return akv_fail(akv_client_error(client), AKV_LIMIT,
						"a keyspace's name has at most %d bytes", AKV_MAX_NAME_BYTES);
	akv_copy(label, (AkvSlice){name, strlen(name)});
	if (may_create)
		return create(client, label, true, id);
	AKV_TRY(find_or_add(client, label, true, false, id));
	if (*id == 0)
		return akv_fail(akv_client_error(client), AKV_NO_KEYSPACE, "keyspace \"%s\" does not exist",
						name);
	return AKV_OK;
}

AkvStatus
akv_keyspace_drop(AkvClient *client, AkvKeyspace id)
{
	Directory *directory = &client->store->directory;
	Keyspace *keyspace;

	akv_hold_cancel(akv_client_waiter(client));

	AkvStatus status = akv_enter_keyspace(client, id, &keyspace);

	akv_allow_cancel(akv_client_waiter(client));
	AKV_TRY(status);
	akv_mark_changed(client->store);
	akv_latch(&directory->latch);
	if (keyspace->id == id)
		akv_directory_drop(directory, keyspace);
	akv_unlatch(&directory->latch);
	return akv_leave_gate(client, AKV_OK);
}
