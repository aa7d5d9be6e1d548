from django.contrib.auth.views import LoginView
from django.urls import path

from notes import views

urlpatterns = [
    path("", views.page),
    path("notes/", views.notes),
    path("whoami/", views.whoami),
    path("login/", LoginView.as_view(), name="login"),
]
