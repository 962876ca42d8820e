"""Known flat objects in images."""

from percept_ros.objects.catalogue import Catalogue
from percept_ros.objects.parameters import ObjectParameters
from percept_ros.objects.recognizer import ObjectRecognizer
from percept_ros.objects.table import OBJECT_DTYPE, homographies

__all__ = ["OBJECT_DTYPE", "Catalogue", "ObjectParameters", "ObjectRecognizer", "homographies"]
