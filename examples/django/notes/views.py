from django.conf import settings
from django.contrib.auth.decorators import login_required
from django.forms import modelform_factory
from django.http import HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.cache import never_cache

from .models import Note

NoteForm = modelform_factory(Note, fields=["text"])


@never_cache
def whoami(request):
    """Millrace asks this, with the socket's cookies."""
    if not request.user.is_authenticated:
        return HttpResponse(status=401)
    return JsonResponse({"id": request.user.id, "name": request.user.get_username()})


@login_required
def page(request):
    return render(request, "notes/page.html", {"socket_url": settings.SOCKET_URL})


@never_cache
@login_required
def notes(request):
    if request.method != "POST":
        return JsonResponse({"notes": list(request.user.note_set.values("id", "text"))})
    form = NoteForm(request.POST, instance=Note(owner=request.user))
    if not form.is_valid():
        return JsonResponse(form.errors, status=400)
    form.save()
    return HttpResponse(status=204)
