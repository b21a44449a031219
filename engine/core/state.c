/* See state.h. */
#include "core/state.h"

void
akv_describe_poison(AkvClient *client)
{
	const AkvError *cause = &client->store->poison;

	akv_describe(akv_client_error(client), AKV_POISONED, cause->os_error,
				 "the store stopped after a failure: %s", cause->message);
}

AkvStatus
akv_poison(AkvClient *client)
{
	AkvStore *store = client->store;

	akv_latch(&store->poison_latch);
	if (!store->poisoned)
	{
		store->poison = *akv_client_error(client);
		akv_set_shared(&store->poisoned, true);
	}
	akv_unlatch(&store->poison_latch);
	akv_describe_poison(client);
	return AKV_POISONED;
}

const AkvError *
akv_poison_cause(AkvStore *store)
{
	return akv_get_shared(&store->poisoned) ? &store->poison : NULL;
}

const AkvError *
akv_error(const AkvClient *client)
{
	return &client->pager.disk.error;
}

void
akv_set_wait_hooks(AkvClient *client, const AkvWaitHooks *hooks)
{
	akv_client_waiter(client)->hooks = *hooks;
}

void
akv_give_up_damaged_pages(AkvClient *client)
{
	client->pager.gives_up = true;
}

bool
akv_write_is_lost(AkvClient *client, AkvStatus status)
{
	return akv_met_given_up(&client->pager, status);
}

uint32_t
akv_take_given_up(AkvClient *client)
{
	uint32_t pages = client->pager.given_up;

	client->pager.given_up = 0;
	return pages;
}

void
akv_identity(AkvStore *store, AkvIdentity *identity)
{
	*identity = akv_shadow_stable(&store->shadow).identity;
}

void
akv_discard_chain(AkvClient *client, PageNo first)
{
	akv_hold_cancel(akv_client_waiter(client));
	if (first != 0 && akv_enter_gate(client) == AKV_OK)
	{
		akv_chain_free(&client->pager, first);
		(void) akv_leave_gate(client, AKV_OK);
	}
	akv_allow_cancel(akv_client_waiter(client));
}

AkvStatus
akv_open_gate(AkvClient *client, AkvStatus status)
{
	akv_unpin_all(&client->pager);
	akv_allow_cancel(akv_client_waiter(client));
	akv_stay_end_alone(&client->pager.stay);
	if (client->pager.wants_huge_pages)
		akv_cache_make_huge(&client->pager);
	return status;
}

AkvStatus
akv_close_gate(AkvClient *client)
{
	if (!akv_stay_begin_alone(&client->pager.stay, akv_client_waiter(client)))
		return akv_fail_cancelled(akv_client_error(client));
	akv_hold_cancel(akv_client_waiter(client));

	AkvStatus status = akv_check_health(client);

	return status == AKV_OK ? status : akv_open_gate(client, status);
}
