from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.conf import settings
from django.db import models, transaction
from django.db.models.signals import post_save
from django.dispatch import receiver


class Note(models.Model):
    owner = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.CASCADE)
    text = models.CharField(max_length=200)

    def __str__(self):
        return self.text


@receiver(post_save, sender=Note)
def announce(instance, **kwargs):
    event = {"type": "note.saved", "id": instance.id, "text": instance.text}
    group_send = async_to_sync(get_channel_layer().group_send)
    # The note is saved by then, so an outage of Redis is logged and does not fail the request.
    transaction.on_commit(lambda: group_send(f"notes_{instance.owner_id}", event), robust=True)
